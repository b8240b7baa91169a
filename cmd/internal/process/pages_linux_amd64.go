package process

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"math"
	"os"
	"path"
	"slices"
	"strconv"
	"strings"
	"unsafe"

	"github.com/dustin/go-humanize"
	"golang.org/x/sys/unix"
)

const pageSize = 4096

// listMemory returns the regions of a process that can hold what Go's runtime has written,
// and the runs of their pages that need not be all zeros. Both are in address order.
func listMemory(pid int, executable []Range, bias Address) (regions, runs []Range, err error) {
	maps, err := os.ReadFile(procFile(pid, "maps"))
	if err != nil {
		return nil, nil, err
	}
	pagemap, err := os.Open(procFile(pid, "pagemap"))
	if err == nil {
		defer pagemap.Close()
	}
	entries := make([]byte, 256<<10)
	for line := range strings.Lines(string(maps)) {
		var span Range
		var permissions, offset, device string
		var inode uint64
		if _, err := fmt.Sscanf(line, "%x-%x %s %s %s %d", &span.Start, &span.End, &permissions, &offset, &device, &inode); err != nil {
			return nil, nil, fmt.Errorf("the mapping %q: %w", line, err)
		}
		if inode == 0 && permissions[:2] == "rw" && strings.HasSuffix(permissions, "p") {
			regions = extend(regions, span)
			runs, span.Start = scanResident(runs, pagemap, span)
			runs = readResident(runs, pagemap, span, entries)
			continue
		}
		wanted := slices.IndexFunc(executable, func(r Range) bool { return r.Start+bias < span.End && span.Start < r.End+bias })
		if wanted >= 0 && permissions[0] == 'r' {
			if permissions[2] == 'x' { // of the code, only the header is wanted
				span.End = min(span.End, (executable[wanted].End+bias+pageSize-1)&^(pageSize-1))
			}
			regions, runs = extend(regions, span), extend(runs, span)
		}
	}
	return regions, runs, nil
}

// extend adds a range to a list, as part of the last if they touch.
func extend(list []Range, r Range) []Range {
	if last := len(list) - 1; last >= 0 && list[last].End == r.Start {
		list[last].End = r.End
		return list
	}
	return append(list, r)
}

// readResident adds the pages of an anonymous mapping that are in memory or in swap. Reading
// the others would give zeros, and make the process's page tables grow. Where the kernel does
// not tell, it adds them all.
func readResident(runs []Range, pagemap *os.File, span Range, entries []byte) []Range {
	const entrySize, presentOrSwapped = 8, 3 << 62
	for at := span.Start; at < span.End; {
		batch := entries[:min(uint64(len(entries)), uint64(span.End-at)/pageSize*entrySize)]
		if _, err := pagemap.ReadAt(batch, int64(at/pageSize*entrySize)); err != nil {
			return extend(runs, Range{at, span.End})
		}
		for ; len(batch) > 0; batch, at = batch[entrySize:], at+pageSize {
			if binary.LittleEndian.Uint64(batch)&presentOrSwapped != 0 {
				runs = extend(runs, Range{at, at + pageSize})
			}
		}
	}
	return runs
}

// scanResident is readResident by way of PAGEMAP_SCAN, whose time does not grow with what is only
// reserved. It returns how far it has come, which before Linux 6.7 is nowhere.
func scanResident(runs []Range, pagemap *os.File, span Range) ([]Range, Address) {
	const pagemapScan, presentOrSwapped = 0xc0606610, 1<<3 | 1<<4
	type run struct {
		Range
		_ uint64 // its categories
	}
	found := new([256]run)
	for span.Start < span.End {
		request := struct {
			size, flags uint64
			Range
			walkEnd                            Address
			found                              *[256]run
			capacity, _, _, _, anyOf, returned uint64
		}{Range: span, found: found, capacity: uint64(len(found)), anyOf: presentOrSwapped}
		request.size = uint64(unsafe.Sizeof(request))
		n, _, errno := unix.Syscall(unix.SYS_IOCTL, pagemap.Fd(), pagemapScan, uintptr(unsafe.Pointer(&request)))
		if errno != 0 || request.walkEnd <= span.Start {
			break
		}
		for _, r := range found[:n] {
			runs = extend(runs, r.Range)
		}
		span.Start = request.walkEnd
	}
	return runs, span.Start
}

// readNumber returns the number that follows a key at the start of a file's line, or zero.
func readNumber(file, key string) uint64 {
	text, _ := os.ReadFile(file)
	for line := range strings.Lines(string(text)) {
		if rest, ok := strings.CutPrefix(line, key); ok && len(strings.Fields(rest)) > 0 {
			n, _ := strconv.ParseUint(strings.Fields(rest)[0], 10, 64)
			return n
		}
	}
	return 0
}

// checkRoom refuses a copy that would leave no memory for its analysis, since the kernel might
// then kill the process that is being copied. In case it comes to that, heaptool asks to go first.
func checkRoom(copied uint64) error {
	_ = os.WriteFile("/proc/self/oom_score_adj", []byte("1000"), 0)
	room := cmp.Or(readNumber("/proc/meminfo", "MemAvailable:")<<10, math.MaxUint64)
	groups, _ := os.ReadFile("/proc/self/cgroup")
	_, group, _ := strings.Cut(string(groups), "0::")
	for group = path.Clean("/" + strings.TrimSpace(group)); ; group = path.Dir(group) {
		dir := path.Join("/sys/fs/cgroup", group)
		if limit := readNumber(dir+"/memory.max", ""); limit != 0 {
			room = min(room, limit-min(limit, readNumber(dir+"/memory.stat", "anon ")))
		}
		if group == "/" {
			break
		}
	}
	if need := 2 * copied; need > room { // the copy, and the snapshot that is made from it
		return fmt.Errorf("capturing it takes at least %s of memory, and %s is free: run heaptool outside its container, "+
			"or take a core with gcore and capture that on another machine", humanize.IBytes(need), humanize.IBytes(room))
	}
	return nil
}
