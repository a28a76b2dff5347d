package client

import (
	"context"
	"time"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

// Schema reads and writes the keys of one schema. It is safe for concurrent use.
//
// What its methods say of order holds with kv.Raft replication. Other protocols promise less,
// and refuse with kv.ErrInvalid what they cannot honour: see docs/protocols.md.
type Schema struct {
	client  *Client
	name    string
	session *Session
}

// Schema returns the schema with a name. It makes no request: if there is no
// such schema, its methods return kv.ErrNoSchema.
func (c *Client) Schema(name string) *Schema { return &Schema{client: c, name: name} }

// WriteOption changes what a write does.
type WriteOption func(*write)

type write struct {
	op             op.Op
	idempotencyKey string
	err            error
}

// with returns w as the options leave it. An option is a function, so w moves to the heap: a call
// without options should not come here.
func (w write) with(opts []WriteOption) write {
	for _, opt := range opts {
		opt(&w)
	}
	return w
}

// TTL makes the record expire this long after the write. Without it, Put
// leaves a record that never expires, and Incr and Append keep the expiry.
func TTL(d time.Duration) WriteOption {
	return func(w *write) {
		w.op.TTL = d
		if d <= 0 || w.op.Kind == op.Delete {
			w.err = kv.ErrInvalid.Withf("cannot use the TTL %v: a TTL must be above zero, and a delete takes none", d)
		}
	}
}

// ExpiresAt makes the record expire at t. If t has passed, the record is stored as expired.
func ExpiresAt(t time.Time) WriteOption {
	return func(w *write) {
		w.op.Expires = op.Nanos(t)
		if t.IsZero() || w.op.Kind == op.Delete {
			w.err = kv.ErrInvalid.Withf("an expiry must not be the zero time, and a delete takes none")
		}
	}
}

// IfAbsent makes the write fail with kv.ErrConditionFailed if the key has a record.
func IfAbsent() WriteOption { return condition(op.IfAbsent, 0) }

// IfPresent makes the write fail with kv.ErrConditionFailed if the key has no record.
func IfPresent() WriteOption { return condition(op.IfPresent, 0) }

// IfVersion makes the write fail with kv.ErrConditionFailed unless the key has
// a record of that version.
func IfVersion(version kv.Version) WriteOption { return condition(op.IfVersion, version) }

func condition(c op.Condition, version kv.Version) WriteOption {
	return func(w *write) {
		if w.op.Condition != op.Always {
			w.err = kv.ErrInvalid.Withf("a write takes one condition: leave the other out")
		}
		w.op.Condition = c
		w.op.Version = version
	}
}

// IdempotencyKey makes a write apply once across calls, clients and processes:
// for ten minutes, the same kind of write to the same key with the same
// idempotency key does nothing and returns the first one's result. The retries
// within one call need no such key.
func IdempotencyKey(key string) WriteOption {
	return func(w *write) { w.idempotencyKey = key }
}

// Replacing makes a write to a schema with kv.KeepSiblings replace the values of the record
// whose Context this is. Without it a Put adds a sibling, and a Delete removes those that
// one replica has.
func Replacing(context []byte) WriteOption { return func(w *write) { w.op.Context = context } }

// Get returns the record of key, or kv.ErrNotFound. Its Key is key itself.
func (s *Schema) Get(ctx context.Context, key []byte) (kv.Record, error) {
	result, err := s.do(ctx, op.Op{Kind: op.Get, Key: key}, nil)
	if err != nil {
		return kv.Record{}, err
	}
	if len(result.Records) == 0 {
		return kv.Record{}, kv.ErrNotFound
	}
	record := result.Records[0]
	record.Key = key
	return record, nil
}

// Put stores value under key, and returns the record's version.
func (s *Schema) Put(ctx context.Context, key, value []byte, opts ...WriteOption) (kv.Version, error) {
	result, err := s.do(ctx, op.Op{Kind: op.Put, Key: key, Value: value}, opts)
	return result.Version, err
}

// Delete removes the record of key, and reports whether there was one.
func (s *Schema) Delete(ctx context.Context, key []byte, opts ...WriteOption) (bool, error) {
	result, err := s.do(ctx, op.Op{Kind: op.Delete, Key: key}, opts)
	return result.Version != 0, err
}

// Incr adds by to the decimal number under key, and returns the sum. A missing
// key counts as zero. Any other value, or a sum that overflows 64 bits, is
// kv.ErrInvalid.
func (s *Schema) Incr(ctx context.Context, key []byte, by int64, opts ...WriteOption) (int64, error) {
	result, err := s.do(ctx, op.Op{Kind: op.Incr, Key: key, Number: by}, opts)
	return result.Number, err
}

// Append adds suffix to the end of the value under key, and returns the
// value's new length. A missing key counts as empty.
func (s *Schema) Append(ctx context.Context, key, suffix []byte, opts ...WriteOption) (int, error) {
	result, err := s.do(ctx, op.Op{Kind: op.Append, Key: key, Value: suffix}, opts)
	return int(result.Number), err
}

// do evaluates an operation on one key, which lacks the schema's prefix.
func (s *Schema) do(ctx context.Context, operation op.Op, opts []WriteOption) (result op.Result, err error) {
	w := write{op: operation}
	if len(opts) > 0 {
		w = w.with(opts)
	}
	if w.err != nil {
		return op.Result{}, w.err
	}
	err = s.client.inSchema(ctx, s.name, func(id lut.SchemaID, traits op.Traits) (err error) {
		w.op.Key = id.Key(operation.Key)
		result, err = s.perform(ctx, traits, w.op, w.idempotencyKey)
		return err
	})
	if err != nil {
		return op.Result{}, err
	}
	return result, nil
}
