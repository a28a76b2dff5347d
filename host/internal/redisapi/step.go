package redisapi

import (
	"context"
	"errors"
	"slices"
	"strconv"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
)

// step is a parsed command: operations, and what to make of their results. Its functions have no
// effects and change no record, so it runs alike alone, in a transaction and against an overlay.
type step struct {
	name string
	ops  []kv.Op
	// Exactly one of answer and decide is set. With answer, ops is all that the step does. With decide,
	// ops only reads, and decide returns the writes.
	answer func(results []*kv.Record) reply
	decide func(found []*kv.Record) (reply, []kv.Op)
	// shortcut, if set, does all that decide would in one operation.
	shortcut func(context.Context, *client.Schema) (reply, error)
}

// constant is a step that needs nothing of the cluster, such as a command with a wrong option.
func constant(r reply) step { return answering(r) }

func answering(r reply, ops ...kv.Op) step {
	return step{ops: ops, answer: func([]*kv.Record) reply { return r }}
}

// reading is a step that answers from one record, which is nil for a missing key.
func reading(key []byte, answer func(*kv.Record) reply) step {
	return step{ops: []kv.Op{kv.Get(key)}, answer: func(results []*kv.Record) reply { return answer(results[0]) }}
}

// deciding is reading for a step that may then write.
func deciding(key []byte, decide func(*kv.Record) (reply, []kv.Op)) step {
	return step{ops: []kv.Op{kv.Get(key)}, decide: func(found []*kv.Record) (reply, []kv.Op) { return decide(found[0]) }}
}

func each(keys [][]byte, op func(key []byte) kv.Op) []kv.Op {
	ops := make([]kv.Op, len(keys))
	for i, key := range keys {
		ops[i] = op(key)
	}
	return ops
}

func (s step) decides() bool { return s.decide != nil }

func (s step) mayWrite() bool {
	return s.decides() || slices.ContainsFunc(s.ops, func(o kv.Op) bool { return o.Kind != kv.OpGet })
}

func (s step) reads() bool {
	return slices.ContainsFunc(s.ops, func(o kv.Op) bool { return o.Kind == kv.OpGet })
}

// readsAndWrites reports whether the reply may hold a value, and come when it is too late to refuse it.
func (s step) readsAndWrites() bool { return s.reads() && s.mayWrite() }

// atomically runs steps so that they take effect at one moment, by the cheapest means.
func atomically(ctx context.Context, schema *client.Schema, steps []step, how runOptions) ([]reply, error) {
	if len(how.watched) == 0 && len(steps) == 1 && steps[0].shortcut != nil {
		r, err := steps[0].shortcut(ctx, schema)
		return []reply{r}, err
	}
	if len(how.watched) > 0 || slices.ContainsFunc(steps, step.decides) {
		return update(ctx, schema, steps, how)
	}
	ops := opsOf(steps)
	results, err := perform(ctx, schema, ops)
	if errors.Is(err, kv.ErrInvalid) && slices.ContainsFunc(ops, func(o kv.Op) bool { return o.Kind == kv.OpIncr }) {
		// A bad increment has failed the whole. The overlay finds which, and fails only that.
		return update(ctx, schema, steps, how)
	}
	if err != nil {
		return nil, err
	}
	replies := make([]reply, len(steps))
	for i, s := range steps {
		replies[i] = s.answer(results[:len(s.ops)])
		results = results[len(s.ops):]
	}
	return replies, nil
}

func opsOf(steps []step) []kv.Op {
	if len(steps) == 1 {
		return steps[0].ops
	}
	ops := make([]kv.Op, 0, len(steps)) // most steps have one
	for i := range steps {
		ops = append(ops, steps[i].ops...)
	}
	return ops
}

// perform sends a lone operation as itself, which is faster and needs no transactions of the schema.
func perform(ctx context.Context, schema *client.Schema, ops []kv.Op) ([]*kv.Record, error) {
	if len(ops) == 0 {
		return nil, nil
	}
	if len(ops) > 1 {
		outcome, err := schema.Txn(ctx, kv.Txn{Then: ops})
		return outcome.Results, err
	}
	var record kv.Record
	var err error
	found := true
	switch o := ops[0]; o.Kind {
	case kv.OpGet:
		record, err = schema.Get(ctx, o.Key)
		if errors.Is(err, kv.ErrNotFound) {
			found = false
			err = nil
		}
	case kv.OpPut:
		_, err = schema.Put(ctx, o.Key, o.Value, expiryOptions(o)...)
	case kv.OpDelete:
		found, err = schema.Delete(ctx, o.Key)
	case kv.OpIncr:
		var sum int64
		sum, err = schema.Incr(ctx, o.Key, o.By)
		record.Value = strconv.AppendInt(nil, sum, 10)
	}
	if !found {
		return []*kv.Record{nil}, err
	}
	return []*kv.Record{&record}, err
}

func expiryOptions(put kv.Op) []client.WriteOption {
	switch {
	case put.TTL != 0:
		return []client.WriteOption{client.TTL(put.TTL)}
	case !put.Expires.IsZero():
		return []client.WriteOption{client.ExpiresAt(put.Expires)}
	default:
		return nil
	}
}
