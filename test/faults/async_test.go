package faults

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
)

// overwrites has callers write the same keys. In the end every host must give for each
// the acknowledged write with the highest version, or a later one of unknown outcome.
type overwrites struct {
	mu      sync.Mutex
	highest map[string]kv.Version
}

func (o *overwrites) start(ctx context.Context, r *run, through []*client.Client) {
	o.highest = map[string]kv.Version{}
	for _, c := range through {
		r.repeat(ctx, func(ctx context.Context, random *rand.Rand) error {
			key := pick(random, sharedKeys...)
			if random.IntN(2) == 0 {
				_, err := c.Schema("s").Get(ctx, []byte(key))
				return err
			}
			version, err := c.Schema("s").Put(ctx, []byte(key), fmt.Append(nil, random.Uint64()))
			o.mu.Lock()
			defer o.mu.Unlock()
			if err == nil {
				o.highest[key] = max(o.highest[key], version)
			}
			return err
		})
	}
}

func (o *overwrites) finish(r *run) {
	for key, version := range o.highest {
		if record := r.readEverywhere(key); record.Version < version {
			r.T.Errorf("%s ends at version %v, and %v was acknowledged", key, record.Version, version)
		}
	}
}

func (o *overwrites) enough() bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	return len(o.highest) > 0
}

func (*overwrites) check() error { return nil }

// readEverywhere reads a key through each host, and demands that they agree.
func (r *run) readEverywhere(key string) (first kv.Record) {
	for i, m := range r.running() {
		record, err := r.ClientOn(fmt.Sprint("last", key, i), r.running()[i:i+1], client.Thin()).Schema("s").Get(r.Context(), []byte(key))
		if r.Must(err); i == 0 {
			first = record
		} else if fmt.Sprint(record) != fmt.Sprint(first) {
			r.T.Errorf("%s has not converged: %s gives %v, and another %v", key, m.Name, record, first)
		}
	}
	return first
}

// sets has callers add members to the same keys: each reads the siblings, and writes
// their union with one more. No acknowledged member may be missing in the end.
type sets struct {
	count atomic.Int64
	mu    sync.Mutex
	added map[string][]string
}

func union(record kv.Record) map[string]bool {
	members := map[string]bool{}
	for _, one := range record.Values() {
		for member := range strings.FieldsSeq(string(one.Value)) {
			members[member] = true
		}
	}
	return members
}

func (s *sets) start(ctx context.Context, r *run, through []*client.Client) {
	s.added = map[string][]string{}
	for _, c := range through {
		r.repeat(ctx, func(ctx context.Context, random *rand.Rand) error {
			key, member := pick(random, sharedKeys...), fmt.Sprintf("%x", s.count.Add(1))
			record, err := c.Schema("s").Get(ctx, []byte(key))
			if err != nil && !errors.Is(err, kv.ErrNotFound) {
				return err
			}
			value := strings.Join(append(slices.Collect(maps.Keys(union(record))), member), " ")
			_, err = c.Schema("s").Put(ctx, []byte(key), []byte(value), client.Replacing(record.Context))
			s.mu.Lock()
			defer s.mu.Unlock()
			if err == nil {
				s.added[key] = append(s.added[key], member)
			}
			return err
		})
	}
}

func (s *sets) finish(r *run) {
	for key, added := range s.added {
		has := union(r.readEverywhere(key))
		if lost := slices.DeleteFunc(added, func(member string) bool { return has[member] }); len(lost) > 0 {
			r.T.Errorf("%s has lost the siblings that added %v", key, lost)
		}
	}
}

func (s *sets) enough() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.added) > 0
}

func (*sets) check() error { return nil }
