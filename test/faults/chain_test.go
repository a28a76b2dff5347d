package faults

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"sync"
	"sync/atomic"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
)

// past has, for each key, the highest version that comes causally before something.
type past map[string]kv.Version

// sessions has users read and write the same keys, each through any host and with
// nothing but its token. No read may give less than the user's past, which takes in
// the past of every write that it reads. That is causal order, and the four session
// guarantees with it.
type sessions struct {
	count, reads atomic.Int64
	// pasts has that of each value.
	pasts sync.Map
	mu    sync.Mutex
	acked past
}

type user struct {
	*sessions
	token string
	past  past
}

func (s *sessions) start(ctx context.Context, r *run, through []*client.Client) {
	s.acked = past{}
	for range through {
		u := &user{sessions: s, past: past{}}
		r.repeat(ctx, func(ctx context.Context, random *rand.Rand) error {
			session, err := client.ResumeSession(u.token)
			if err != nil {
				return err
			}
			err = u.act(ctx, pick(random, through...).Schema("s").In(session), random)
			if u.token = session.Token(); len(u.token) > 48 {
				return fmt.Errorf("the token has grown to %d bytes", len(u.token))
			}
			return err
		})
	}
}

func (u *user) act(ctx context.Context, s *client.Schema, random *rand.Rand) error {
	key := pick(random, sharedKeys...)
	switch random.IntN(5) {
	case 0, 1:
		return u.put(ctx, s, key)
	case 2:
		keys := make([][]byte, len(sharedKeys))
		for i, key := range sharedKeys {
			keys[i] = []byte(key)
		}
		records, err := s.GetMany(ctx, keys)
		return errors.Join(err, u.saw(sharedKeys[:len(records)], records))
	}
	switch record, err := s.Get(ctx, []byte(key)); {
	case errors.Is(err, kv.ErrNotFound):
		return u.saw([]string{key}, []*kv.Record{nil})
	case err != nil:
		return err
	default:
		return u.saw([]string{key}, []*kv.Record{&record})
	}
}

func (u *user) put(ctx context.Context, s *client.Schema, key string) error {
	value := fmt.Sprint(u.count.Add(1))
	u.pasts.Store(value, maps.Clone(u.past))
	version, err := s.Put(ctx, []byte(key), []byte(value))
	if err != nil {
		return err
	}
	if version <= u.past[key] {
		return fmt.Errorf("a write to %s has version %v, after %v was seen", key, version, u.past[key])
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	u.past[key], u.acked[key] = version, max(u.acked[key], version)
	return nil
}

// saw takes in all the records first, so that each is held against the others' pasts too.
func (u *user) saw(keys []string, records []*kv.Record) error {
	versions := make([]kv.Version, len(keys))
	for i, record := range records {
		if record == nil {
			continue
		}
		stored, _ := u.pasts.Load(string(record.Value))
		for key, version := range stored.(past) {
			u.past[key] = max(u.past[key], version)
		}
		versions[i] = record.Version
	}
	for i, key := range keys {
		if u.reads.Add(1); versions[i] < u.past[key] {
			return fmt.Errorf("among %d keys %s is read at version %v, and %v comes before that read", len(keys), key, versions[i], u.past[key])
		}
		u.past[key] = versions[i]
	}
	return nil
}

func (s *sessions) finish(r *run) { (&overwrites{highest: s.acked}).finish(r) }

func (s *sessions) enough() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.acked) > 0 && s.reads.Load() >= 20
}

func (*sessions) check() error { return nil }
