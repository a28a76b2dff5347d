package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
)

// schemas has one of each protocol and store.
var schemas = []kv.SchemaSpec{
	{Name: "raft"},
	{Name: "abd", Rules: kv.Rules{Replication: kv.ABD}},
	{Name: "async", Rules: kv.Rules{Replication: kv.Async}},
	{Name: "siblings", Rules: kv.Rules{Replication: kv.Async, Conflicts: kv.KeepSiblings}},
	{Name: "chain", Rules: kv.Rules{Replication: kv.Chain}},
	{Name: "memory", Store: kv.Memory},
}

func prepare(ctx context.Context, c *client.Client) (workers []*worker, _ error) {
	for _, spec := range schemas {
		if err := c.CreateSchema(ctx, spec); err != nil {
			return nil, err
		}
		workers = append(workers, putter(c.Schema(spec.Name), spec))
	}
	// Accounts "a" and "z" lie in different partitions.
	if err := c.CreateSchema(ctx, kv.SchemaSpec{Name: "bank", SplitAt: [][]byte{[]byte("m")}}); err != nil {
		return nil, err
	}
	bank := c.Schema("bank")
	return append(workers, counter(bank), transferrer(bank), watcher(ctx, bank), blunderer(c, bank), splitter(c)), nil
}

func numberedKey(n int64) []byte { return fmt.Appendf(nil, "k%07d", n) }

func valueFor(n int64) []byte { return bytes.Repeat(numberedKey(n), 16) }

// putter writes a new key at each step, and reads it back.
//
// A chain, or a schema with siblings, cannot try a write again whose answer was lost. A host of the
// first release closes its connections at SIGTERM with such writes under way, which no later build
// can change. The putter reports each, and puts its key again.
func putter(s *client.Schema, spec kv.SchemaSpec) *worker {
	triesOnce := spec.Replication == kv.Chain || spec.Conflicts == kv.KeepSiblings
	step := func(ctx context.Context, n int64) error {
		_, err := s.Put(ctx, numberedKey(n), valueFor(n))
		for triesOnce && errors.Is(err, kv.ErrOutcomeUnknown) && ctx.Err() == nil {
			fmt.Printf("unknown: a put to %s: %v\n", spec.Name, err)
			_, err = s.Put(ctx, numberedKey(n), valueFor(n))
		}
		if err != nil {
			return err
		}
		record, err := s.Get(ctx, numberedKey(n))
		if err == nil && !bytes.Equal(record.Value, valueFor(n)) {
			return fmt.Errorf("it reads %q", record.Value)
		}
		return err
	}
	verify := func(ctx context.Context, last int64) error {
		var found int64
		for record, err := range s.Scan(ctx, kv.Range{}, client.Latest()) {
			if err != nil {
				return err
			}
			found++
			if !bytes.Equal(record.Key, numberedKey(found)) || !bytes.Equal(record.Value, valueFor(found)) {
				return fmt.Errorf("record %d is %q", found, record.Key)
			}
		}
		return wantNumber("the count of records", found, last)
	}
	return &worker{name: "puts to " + spec.Name, step: step, verify: verify}
}

func wantNumber(what string, got, want int64) error {
	if got != want {
		return fmt.Errorf("%s is %d, want %d", what, got, want)
	}
	return nil
}

// counter sees at once if a write is lost or applied twice.
func counter(s *client.Schema) *worker {
	return &worker{name: "increments", step: func(ctx context.Context, n int64) error {
		sum, err := s.Incr(ctx, []byte("counter"), 1)
		if err != nil {
			return err
		}
		return wantNumber("the sum", sum, n)
	}}
}

// transferrer moves one unit from "a" to "z" at each step, and reads both at one moment.
func transferrer(s *client.Schema) *worker {
	from, to := []byte("a"), []byte("z")
	return &worker{name: "transactions", step: func(ctx context.Context, n int64) error {
		if _, err := s.Txn(ctx, kv.Txn{Then: []kv.Op{kv.Incr(from, -1), kv.Incr(to, 1)}}); err != nil {
			return err
		}
		records, err := s.GetMany(ctx, [][]byte{from, to})
		if err != nil {
			return err
		}
		if records[0] == nil || records[1] == nil || string(records[0].Value) != fmt.Sprint(-n) || string(records[1].Value) != fmt.Sprint(n) {
			return fmt.Errorf("the accounts are %+v and %+v", records[0], records[1])
		}
		return nil
	}}
}

// watcher puts the step's number, and waits until one long watch has shown it.
func watcher(ctx context.Context, s *client.Schema) *worker {
	key := []byte("watched")
	var seen atomic.Int64
	failed := make(chan error, 1)
	go func() {
		for event, err := range s.Watch(ctx, kv.Only(key), client.Contents()) {
			if err == nil && event.Kind == kv.EventPut {
				number, _ := strconv.ParseInt(string(event.Record.Value), 10, 64)
				err = wantNumber("the watched value", number, seen.Add(1))
			}
			if err != nil {
				failed <- err
				return
			}
		}
	}()
	return &worker{name: "a watch", step: func(ctx context.Context, n int64) error {
		_, err := s.Put(ctx, key, fmt.Append(nil, n))
		for err == nil && seen.Load() < n {
			select {
			case err = <-failed:
			case <-ctx.Done():
				err = errors.New("the watch has not shown the put")
			case <-time.After(time.Millisecond):
			}
		}
		return err
	}}
}

// blunderer makes requests that a partition refuses. A partition stores each refusal with its text,
// so `check` finds it if two builds word one differently. Each refusal that can have an idempotency
// key gets one, so that the next write does not overwrite it.
func blunderer(c *client.Client, s *client.Schema) *worker {
	text, largest, missing := []byte("text"), []byte("largest"), []byte("missing")
	return &worker{name: "refused requests", step: func(ctx context.Context, n int64) error {
		_, err := s.PutMany(ctx, []kv.Pair{{Key: text, Value: text}, {Key: largest, Value: fmt.Append(nil, int64(math.MaxInt64))}})
		if err != nil {
			return err
		}
		var requests int
		once := func() client.WriteOption {
			requests++
			return client.IdempotencyKey(fmt.Sprint(n, "/", requests))
		}
		err = errors.Join(
			want(kv.ErrConditionFailed, errorOf(s.Put(ctx, text, nil, client.IfAbsent(), once()))),
			want(kv.ErrConditionFailed, errorOf(s.Put(ctx, missing, nil, client.IfPresent(), once()))),
			want(kv.ErrConditionFailed, errorOf(s.Delete(ctx, text, client.IfVersion(1), once()))),
			want(kv.ErrInvalid, errorOf(s.Incr(ctx, text, 1, once()))),
			want(kv.ErrInvalid, errorOf(s.Incr(ctx, largest, 1, once()))),
			want(kv.ErrInvalid, errorOf(s.Txn(ctx, kv.Txn{Then: []kv.Op{kv.Put([]byte("b"), nil), kv.Incr(text, 1)}}, once()))),
			errorOf(s.Put(ctx, []byte("short-lived"), nil, client.TTL(time.Millisecond), once())),
			want(kv.ErrSchemaExists, c.CreateSchema(ctx, kv.SchemaSpec{Name: "bank"})),
			want(kv.ErrNoSchema, c.DropSchema(ctx, "missing")),
			want(kv.ErrInvalid, c.DrainHost(ctx, 99)),
			want(kv.ErrRefused, c.DrainHost(ctx, 1)),
		)
		time.Sleep(100 * time.Millisecond)
		return err
	}}
}

func errorOf[T any](_ T, err error) error { return err }

func want(kind *kv.Error, err error) error {
	if errors.Is(err, kind) {
		return nil
	}
	return errors.Join(fmt.Errorf("a request should have failed with %q", kind.Code), err)
}

// splitter splits each schema in turn, somewhere among the keys that its putter has written or soon
// will. It leaves `check` the time to compare a partition between two splits.
func splitter(c *client.Client) *worker {
	return &worker{name: "splits", step: func(ctx context.Context, n int64) error {
		time.Sleep(400 * time.Millisecond)
		name := schemas[n%int64(len(schemas))].Name
		return c.Schema(name).Split(ctx, numberedKey(rand.Int64N(100*n)))
	}}
}
