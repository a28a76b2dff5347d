package process_test

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
)

const (
	reshapePause   = 300 * time.Millisecond
	reshapeTimeout = 4 * time.Second
)

// reshaper splits, merges and moves a schema's partitions at random.
type reshaper struct {
	t      *testing.T
	schema *client.Schema
	random *rand.Rand
	hosts  int
	done   struct{ Splits, Merges, Moves int }
}

func (r *reshaper) run(ctx context.Context) {
	for ctx.Err() == nil {
		try, cancel := context.WithTimeout(ctx, reshapeTimeout)
		err := r.change(try)
		cancel()
		// A change that was given up on may still happen, and so make the next
		// one invalid.
		expected := []error{nil, kv.ErrUnavailable, kv.ErrOutcomeUnknown, kv.ErrRefused, kv.ErrInvalid}
		if !slices.ContainsFunc(expected, func(kind error) bool { return errors.Is(err, kind) }) {
			r.t.Errorf("changing a partition: %v", err)
		}
		time.Sleep(reshapePause)
	}
}

func (r *reshaper) change(ctx context.Context) error {
	key := []byte{faultKeys[r.random.IntN(len(faultKeys))]}
	p, err := r.schema.Locate(ctx, key)
	if err != nil {
		return err
	}
	var count *int
	switch {
	case r.random.IntN(3) == 0:
		to := kv.HostID(1 + r.random.IntN(r.hosts))
		for tries := r.hosts; tries > 0 && slices.Contains(p.Hosts, to); tries-- {
			to = to%kv.HostID(r.hosts) + 1
		}
		count, err = &r.done.Moves, r.schema.Move(ctx, key, p.Hosts[r.random.IntN(len(p.Hosts))], to)
	case slices.Equal(p.Range.Start, key):
		count, err = &r.done.Merges, r.schema.Merge(ctx, key)
	default:
		count, err = &r.done.Splits, r.schema.Split(ctx, key)
	}
	if err == nil {
		*count++
	}
	return err
}
