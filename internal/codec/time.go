package codec

import (
	"encoding/binary"
	"math"
	"sync"
	"time"
)

// timeTag begins a time. Each writes all that the one before it does.
type timeTag byte

const (
	zeroTime  timeTag = iota // nothing more
	utcTime                  // Unix seconds and nanoseconds
	fixedTime                // the zone's offset in seconds, and its abbreviation
	localTime                // no more, and the location was time.Local
	namedTime                // the location's name
)

func appendTime(dst []byte, t time.Time) []byte {
	tag, location := namedTime, t.Location()
	abbreviation, offset := t.Zone()
	switch {
	case location == time.UTC && t.IsZero():
		return append(dst, byte(zeroTime))
	case location == time.UTC:
		tag = utcTime
	case location == time.Local:
		tag = localTime
	case location.String() == abbreviation:
		if start, end := t.ZoneBounds(); start.IsZero() && end.IsZero() {
			tag = fixedTime
		}
	}
	dst = binary.AppendVarint(append(dst, byte(tag)), t.Unix())
	dst = binary.AppendUvarint(dst, uint64(t.Nanosecond()))
	if tag >= fixedTime {
		dst = appendString(binary.AppendVarint(dst, int64(offset)), abbreviation)
	}
	if tag == namedTime {
		dst = appendString(dst, location.String())
	}
	return dst
}

func timeSize(t time.Time) int {
	var buf [64]byte
	return len(appendTime(buf[:0], t))
}

// moment is a time as it is stored.
type moment struct {
	tag                  timeTag
	seconds, nanoseconds int64
	offset               int
	abbreviation, name   []byte
	zone                 []byte // the encoding of those three
}

func (r *reader) moment() (m moment) {
	if m.tag = timeTag(r.uvarint(uint64(namedTime))); m.tag >= utcTime {
		m.seconds, m.nanoseconds = unzigzag(r.uvarint(math.MaxUint64)), int64(r.uvarint(1e9-1))
	}
	start := r.at
	if m.tag >= fixedTime {
		m.offset, m.abbreviation = int(unzigzag(r.uvarint(math.MaxUint64))), r.text()
	}
	if m.tag == namedTime {
		m.name = r.text()
	}
	m.zone = r.src[start:r.at]
	return m
}

// time uses this machine's rules for a location only if they give the stored offset and
// abbreviation, so a time reads the same wherever it is decoded.
func (m moment) time() time.Time {
	t := time.Unix(m.seconds, m.nanoseconds)
	switch {
	case m.tag == zeroTime:
		return time.Time{}
	case m.tag == utcTime:
		return t.UTC()
	case m.tag == localTime && m.agrees(t):
		return t
	}
	found := m.locations()
	if found.named != nil && m.agrees(t.In(found.named)) {
		return t.In(found.named)
	}
	return t.In(found.fixed)
}

func (m moment) agrees(t time.Time) bool {
	abbreviation, offset := t.Zone()
	return offset == m.offset && abbreviation == string(m.abbreviation)
}

// locations are the two that a stored zone may stand for. named is nil if it has no name
// that this machine knows.
type locations struct{ named, fixed *time.Location }

// zones keeps locations by their encoding, since loading one reads a file.
var zones struct {
	sync.RWMutex
	known map[string]locations
}

const maxZones = 4096

func (m moment) locations() locations {
	zones.RLock()
	found, ok := zones.known[string(m.zone)]
	zones.RUnlock()
	if ok {
		return found
	}
	found.fixed = time.FixedZone(string(m.abbreviation), m.offset)
	if len(m.name) > 0 {
		found.named, _ = time.LoadLocation(string(m.name))
	}
	zones.Lock()
	defer zones.Unlock()
	if zones.known == nil || len(zones.known) == maxZones {
		zones.known = map[string]locations{}
	}
	zones.known[string(m.zone)] = found
	return found
}
