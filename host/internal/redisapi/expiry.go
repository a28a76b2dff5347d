package redisapi

import (
	"context"
	"errors"
	"math"
	"time"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
)

// scale is how a command counts time: in which unit, and from now or from 1970.
type scale struct {
	unitMillis int64
	absolute   bool
}

var (
	seconds          = scale{unitMillis: 1000}
	milliseconds     = scale{unitMillis: 1}
	unixSeconds      = scale{unitMillis: 1000, absolute: true}
	unixMilliseconds = scale{unitMillis: 1, absolute: true}

	longAgo = expiry{at: time.Unix(1, 0)}
)

// expiry has at most one field set. A TTL is passed on as a TTL, so that the leader's clock
// decides when it ends.
type expiry struct {
	ttl time.Duration
	at  time.Time
}

// time is by this host's clock, and zero for no expiry.
func (e expiry) time() time.Time {
	if e.ttl != 0 {
		return time.Now().Add(e.ttl)
	}
	return e.at
}

// put deletes instead if the time has passed, so that later operations of a transaction find nothing.
func (e expiry) put(key, value []byte) kv.Op {
	if !e.at.IsZero() && !e.at.After(time.Now()) {
		return kv.Delete(key)
	}
	return kv.Op{Kind: kv.OpPut, Key: key, Value: value, TTL: e.ttl, Expires: e.at}
}

// parse reads one of args, whose first names the command in a refusal.
func (s scale) parse(args arguments, arg []byte) (expiry, *reply) {
	most := op.MaxTTL.Milliseconds()
	if s.absolute {
		most = time.Duration(math.MaxInt64).Milliseconds()
	}
	switch n, ok := parseInteger(arg); {
	case !ok:
		return expiry{}, &errNotInteger
	case n > most/s.unitMillis || n < math.MinInt64/s.unitMillis:
		return expiry{}, new(invalidExpiry(args))
	case n <= 0:
		return longAgo, nil
	case s.absolute:
		return expiry{at: time.UnixMilli(n * s.unitMillis)}, nil
	default:
		return expiry{ttl: time.Duration(n*s.unitMillis) * time.Millisecond}, nil
	}
}

func (s scale) parsePositive(args arguments, arg []byte) (expiry, *reply) {
	if n, ok := parseInteger(arg); ok && n <= 0 {
		return expiry{}, new(invalidExpiry(args))
	}
	return s.parse(args, arg)
}

func (s scale) expire(args arguments) step {
	var nx, xx, gt, lt bool
	for i := 3; i < len(args); i++ {
		switch args.word(i) {
		case "nx":
			nx = true
		case "xx":
			xx = true
		case "gt":
			gt = true
		case "lt":
			lt = true
		default:
			return constant(errorf("Unsupported option %s", clip(args[i])))
		}
	}
	e, refusal := s.parse(args, args[2])
	switch {
	case nx && (xx || gt || lt):
		return constant(errorf("NX and XX, GT or LT options at the same time are not compatible"))
	case gt && lt:
		return constant(errorf("GT and LT options at the same time are not compatible"))
	case refusal != nil:
		return constant(*refusal)
	}
	expiring := deciding(args[1], func(record *kv.Record) (reply, []kv.Op) {
		if record == nil {
			return integer(0), nil
		}
		never := record.Expires.IsZero()
		gainMillis := e.time().UnixMilli() - record.Expires.UnixMilli()
		later := !never && gainMillis > 0
		sooner := never || gainMillis < 0
		wrongPresence := nx && !never || xx && never
		wrongDirection := gt && !later || lt && !sooner
		if wrongPresence || wrongDirection {
			return integer(0), nil
		}
		return integer(1), []kv.Op{e.put(args[1], record.Value)}
	})
	if write := e.put(args[1], nil); len(args) == 3 && write.Kind == kv.OpPut {
		// Appending nothing sets the expiry without a read, so it cannot conflict with increments of the key.
		expiring.shortcut = func(ctx context.Context, schema *client.Schema) (reply, error) {
			_, err := schema.Append(ctx, write.Key, nil, append(expiryOptions(write), client.IfPresent())...)
			if errors.Is(err, kv.ErrConditionFailed) {
				return integer(0), nil
			}
			return integer(1), err
		}
	}
	return expiring
}

func (s scale) ttl(args arguments) step {
	return reading(args[1], func(record *kv.Record) reply {
		switch {
		case record == nil:
			return integer(-2)
		case record.Expires.IsZero():
			return integer(-1)
		}
		millis := record.Expires.UnixMilli()
		if !s.absolute {
			millis = max(millis-time.Now().UnixMilli(), 0)
		}
		return integer((millis + s.unitMillis/2) / s.unitMillis)
	})
}

func persist(args arguments) step {
	return deciding(args[1], func(record *kv.Record) (reply, []kv.Op) {
		if record == nil || record.Expires.IsZero() {
			return integer(0), nil
		}
		return integer(1), []kv.Op{kv.Put(args[1], record.Value)}
	})
}
