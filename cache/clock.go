package cache

import (
	"math"
	"time"

	"github.com/heapkit/heapkit/cache/internal/store"
)

// clock counts from when its cache was made. With time.Now that is by the monotonic clock, so setting
// the system's time moves no expiry. A file has dates instead.
type clock struct {
	date  func() time.Time
	since func(time.Time) time.Duration
	began time.Time
}

func newClock(date func() time.Time) clock {
	if date == nil {
		return clock{time.Now, time.Since, time.Now()}
	}
	return clock{date, func(t time.Time) time.Duration { return date().Sub(t) }, date()}
}

func (c *clock) now() store.Time { return store.Time(c.since(c.began)) }

// after returns the expiry of what is set now.
func (c *clock) after(ttl time.Duration) store.Time {
	switch {
	case ttl == Forever:
		return store.Never
	case ttl <= 0:
		return math.MinInt64
	}
	return c.now().Add(ttl)
}

// calendar converts between expiries and dates, as they agree at one moment.
type calendar struct {
	date time.Time
	now  store.Time
}

func (c *clock) calendar() calendar {
	date := c.date()
	return calendar{date.UTC(), store.Time(date.Sub(c.began))}
}

// dateOf returns the zero time for an entry that does not expire.
func (c calendar) dateOf(expires store.Time) time.Time {
	if expires == store.Never {
		return time.Time{}
	}
	return c.date.Add(time.Duration(expires - c.now))
}

func (c calendar) expiryOf(date time.Time) store.Time {
	if date.IsZero() {
		return store.Never
	}
	return c.now.Add(max(date.Sub(c.date), 0))
}
