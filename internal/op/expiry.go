package op

import (
	"math"
	"time"

	"github.com/caracal-kv/caracal/kv"
)

// MaxTTL keeps every expiry within what 64 bits of nanoseconds can hold.
const MaxTTL = 100 * 365 * 24 * time.Hour

// Expiry is when a write wants its record to expire. At most one field is set.
type Expiry struct {
	TTL time.Duration
	// Expires is in Unix nanoseconds.
	Expires int64
}

// At returns the expiry of a record that is written now, or zero if the write names none.
func (e Expiry) At(now int64) int64 {
	if e.TTL == 0 {
		return e.Expires
	}
	// Whatever the clock says, the result must be above zero and must not overflow.
	now = max(now, 1)
	return now + min(int64(e.TTL), math.MaxInt64-now)
}

func (e Expiry) checkExpiry() error {
	switch {
	case e.TTL < 0 || e.TTL > MaxTTL:
		return kv.ErrInvalid.Withf("a TTL must be above zero and at most 100 years, not %v", e.TTL)
	case e.Expires < 0:
		return kv.ErrInvalid.Withf("an expiry must lie between the years 1970 and 2262")
	case e.Expires != 0 && e.TTL != 0:
		return kv.ErrInvalid.Withf("a write takes a TTL or an expiry: leave one out")
	default:
		return nil
	}
}

// Nanos returns a time as Expiry.Expires has it. For a time that does not fit it returns -1, which
// Op.Check refuses.
func Nanos(t time.Time) int64 {
	switch {
	case t.IsZero():
		return 0
	case !t.After(time.Unix(0, 0)) || t.After(time.Unix(0, math.MaxInt64)):
		return -1
	default:
		return t.UnixNano()
	}
}

// Time is the inverse of Nanos.
func Time(nanos int64) time.Time {
	if nanos == 0 {
		return time.Time{}
	}
	return time.Unix(0, nanos)
}
