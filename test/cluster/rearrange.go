package cluster

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
)

// Rearrange asks for random splits and merges at some keys, and for moves among
// the first hosts, until ctx ends. It may run in any goroutine.
func (c *Cluster) Rearrange(ctx context.Context, s *client.Schema, random *rand.Rand, hosts int, keys ...string) {
	expected := []error{kv.ErrInvalid, kv.ErrRefused, kv.ErrUnavailable, kv.ErrOutcomeUnknown}
	for ctx.Err() == nil {
		key := []byte(keys[random.IntN(len(keys))])
		call, cancel := context.WithTimeout(ctx, 2*time.Second)
		var err error
		switch random.IntN(4) {
		case 0:
			err = s.Split(call, key)
		case 1:
			err = s.Merge(call, key)
		default:
			err = s.Move(call, key, kv.HostID(1+random.IntN(hosts)), kv.HostID(1+random.IntN(hosts)))
		}
		cancel()
		if err != nil && !slices.ContainsFunc(expected, func(kind error) bool { return errors.Is(err, kind) }) {
			c.T.Error(err)
		}
		time.Sleep(100 * time.Millisecond)
	}
}
