package faults

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
)

const opening = 100

// bank moves money between the busy keys. An empty account may have no record. Each transfer
// also leaves a slip, so that one which is lost, doubled or applied after its refusal shows.
type bank struct {
	slips, snapshots atomic.Int64
	// outcomes says of a slip whether its transfer was acknowledged or refused.
	mu       sync.Mutex
	outcomes map[string]bool
}

func (b *bank) start(ctx context.Context, r *run, through []*client.Client) {
	b.outcomes = map[string]bool{}
	for _, key := range busyKeys {
		_, err := r.schema.Incr(r.Context(), []byte(key), opening)
		r.Must(err)
	}
	r.scatter(ctx, busyKeys)
	for i, c := range through {
		s := c.Schema("s")
		r.repeat(ctx, func(ctx context.Context, random *rand.Rand) error { return b.transfer(ctx, s, random) })
		if i%2 == 0 {
			r.repeat(ctx, func(ctx context.Context, _ *rand.Rand) error { return b.audit(getMany(ctx, s)) })
		}
	}
	s := r.Client().Schema("s")
	r.repeat(ctx, func(ctx context.Context, random *rand.Rand) error {
		defer sleepUpTo(random, time.Second)
		return b.audit(watchUntilReady(ctx, s))
	})
}

func (b *bank) transfer(ctx context.Context, s *client.Schema, random *rand.Rand) (err error) {
	order := random.Perm(len(busyKeys))
	from, to := []byte(busyKeys[order[0]]), []byte(busyKeys[order[1]])
	slip := fmt.Appendf(nil, "%s/%d", pick(random, from, to, []byte(busyKeys[order[2]])), b.slips.Add(1))
	if amount := 1 + random.Int64N(opening); random.IntN(2) == 0 {
		_, err = s.Txn(ctx, kv.Txn{Then: []kv.Op{kv.Incr(from, -amount), kv.Incr(to, amount), kv.Put(slip, fmt.Appendf(nil, "%s %s %d", from, to, amount))}})
	} else {
		err = s.Update(ctx, func(tx *client.Tx) error {
			found, err := tx.GetMany([][]byte{from, to})
			if err == nil {
				tx.Delete(from)
				tx.Put(to, strconv.AppendInt(nil, balance(found[0])+balance(found[1]), 10))
				tx.Put(slip, fmt.Appendf(nil, "%s %s %d", from, to, balance(found[0])))
			}
			return err
		})
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if !errors.Is(err, kv.ErrOutcomeUnknown) {
		b.outcomes[string(slip)] = err == nil
	}
	return err
}

func balance(account *kv.Record) int64 {
	if account == nil {
		return 0
	}
	n, _ := strconv.ParseInt(string(account.Value), 10, 64) // or else the total is wrong
	return n
}

func getMany(ctx context.Context, s *client.Schema) (map[string]int64, error) {
	var keys [][]byte
	for _, key := range busyKeys {
		keys = append(keys, []byte(key))
	}
	balances := map[string]int64{}
	found, err := s.GetMany(ctx, keys)
	for i, account := range found {
		balances[busyKeys[i]] = balance(account)
	}
	return balances, err
}

// watchUntilReady takes a snapshot as a backup does.
func watchUntilReady(ctx context.Context, s *client.Schema) (map[string]int64, error) {
	balances := map[string]int64{}
	for event, err := range s.Watch(ctx, busyRange, client.Contents()) {
		switch {
		case err != nil && (ctx.Err() != nil || errors.Is(err, kv.ErrCursorExpired)):
			return nil, kv.ErrUnavailable
		case err != nil:
			return nil, err
		case event.Kind == kv.EventReady:
			return balances, nil
		case !bytes.Contains(event.Record.Key, []byte("/")):
			balances[string(event.Record.Key)] = balance(&event.Record)
		}
	}
	return nil, errors.New("a watch has ended by itself")
}

func (b *bank) audit(balances map[string]int64, err error) error {
	if err != nil {
		return err
	}
	total := int64(0)
	for _, n := range balances {
		total += n
	}
	if b.snapshots.Add(1); total != opening*int64(len(busyKeys)) {
		return fmt.Errorf("a snapshot has a total of %d: %v", total, balances)
	}
	return nil
}

func (b *bank) finish(r *run) {
	r.Must(b.audit(watchUntilReady(r.Context(), r.schema)))
	want := map[string]int64{}
	for _, key := range busyKeys {
		want[key] = opening
	}
	for slip, err := range r.schema.Scan(r.Context(), busyRange) {
		r.Must(err)
		var from, to string
		var amount int64
		if _, err := fmt.Sscan(string(slip.Value), &from, &to, &amount); err == nil {
			want[from], want[to] = want[from]-amount, want[to]+amount
		}
		if acknowledged, known := b.outcomes[string(slip.Key)]; known && !acknowledged {
			r.T.Errorf("transfer %s was refused, and applied", slip.Key)
		}
		delete(b.outcomes, string(slip.Key))
	}
	for slip, acknowledged := range b.outcomes {
		if acknowledged {
			r.T.Errorf("transfer %s was acknowledged, and is lost", slip)
		}
	}
	if got, err := getMany(r.Context(), r.schema); err != nil || !maps.Equal(got, want) {
		r.T.Errorf("the accounts have %v (%v), and by the slips %v", got, err, want)
	}
	// No lock may be left.
	r.Must(r.schema.DeleteRange(r.Context(), busyRange))
}

func (b *bank) enough() bool { return b.slips.Load() >= 20 && b.snapshots.Load() >= 5 }

func (*bank) check() error { return nil }
