package client

import (
	"bytes"
	"cmp"
	"context"
	"slices"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

// Txn runs a transaction on any keys of a schema with kv.Raft replication. Transactions
// and all other operations are strictly serializable: each takes effect whole, at one moment
// between its call and its answer. Conditions that do not hold are no error.
//
// Of the options it takes only IdempotencyKey.
func (s *Schema) Txn(ctx context.Context, txn kv.Txn, opts ...WriteOption) (outcome kv.TxnResult, err error) {
	var w write
	for _, opt := range opts {
		opt(&w)
	}
	hasOtherOption := w.op.Expiry != op.Expiry{} || w.op.Condition != op.Always || w.op.Context != nil
	switch {
	case w.err != nil || hasOtherOption:
		return outcome, kv.ErrInvalid.Withf("a transaction takes no option but an idempotency key: put conditions and expiries in the transaction itself")
	case len(txn.If)+len(txn.Then)+len(txn.Else) > kv.MaxTxnOps:
		return outcome, op.ErrTxnTooLarge
	}
	err = s.client.inSchema(ctx, s.name, func(id lut.SchemaID, traits op.Traits) error {
		o, err := compile(id, &txn)
		if err != nil || len(o.Value) == 0 {
			outcome = kv.TxnResult{Succeeded: true, Results: []*kv.Record{}}
			return err
		}
		result, err := s.perform(ctx, traits, o, w.idempotencyKey)
		if err == nil {
			outcome = replay(&txn, &result)
		}
		return err
	})
	if err != nil {
		return kv.TxnResult{}, err
	}
	return outcome, nil
}

// compile turns a transaction into the operation that carries it. That has one op.Item for each key,
// in order of key, so that each partition's share of the transaction is one stretch of the items.
func compile(id lut.SchemaID, txn *kv.Txn) (op.Op, error) {
	// A use is one condition or one step, on one key.
	type use struct {
		key    []byte
		test   *kv.Condition
		step   *kv.Op
		branch op.Branch
	}
	o := op.Op{Kind: op.ReadOnlyTxn}
	size := 0
	uses := make([]use, 0, len(txn.If)+len(txn.Then)+len(txn.Else))
	for i := range txn.If {
		uses = append(uses, use{key: txn.If[i].Key, test: &txn.If[i]})
		size += len(txn.If[i].Value)
	}
	for branch, steps := range [][]kv.Op{op.Then: txn.Then, op.Else: txn.Else} {
		for i := range steps {
			uses = append(uses, use{key: steps[i].Key, step: &steps[i], branch: op.Branch(branch)})
			size += len(steps[i].Value)
			if steps[i].Kind != kv.OpGet {
				o.Kind = op.Txn
			}
			if steps[i].Kind == kv.OpPut || steps[i].Kind == kv.OpIncr {
				o.Number++
			}
		}
	}
	if size > kv.MaxTxnBytes {
		return o, op.ErrTxnTooLarge
	}
	slices.SortStableFunc(uses, func(a, b use) int { return bytes.Compare(a.key, b.key) })
	o.Value = make([]byte, 0, size+64*len(uses))
	var item op.Item
	for i, u := range uses {
		if u.test != nil {
			item.Tests = append(item.Tests, op.Test{Kind: u.test.Kind, Version: u.test.Version, Value: u.test.Value})
		} else {
			item.Steps[u.branch] = append(item.Steps[u.branch], stepOf(u.step))
		}
		lastUseOfKey := i+1 == len(uses) || !bytes.Equal(uses[i+1].key, u.key)
		if lastUseOfKey {
			if err := kv.CheckKey(u.key); err != nil {
				return o, err
			}
			item.Key = id.Key(u.key)
			o.Key = item.Key
			o.Value = item.Append(o.Value)
			item.Tests = item.Tests[:0]
			item.Steps[op.Then] = item.Steps[op.Then][:0]
			item.Steps[op.Else] = item.Steps[op.Else][:0]
		}
	}
	return o, nil
}

func stepOf(o *kv.Op) op.Step {
	return op.Step{Kind: o.Kind, Value: o.Value, By: o.By, Expiry: op.Expiry{TTL: o.TTL, Expires: op.Nanos(o.Expires)}}
}

// replay works out the result of each operation from the records that the transaction found. The
// host sends only those records, so that no value travels twice.
func replay(txn *kv.Txn, result *op.Result) kv.TxnResult {
	steps := txn.Then
	succeeded := op.Branch(result.Number) == op.Then
	if !succeeded {
		steps = txn.Else
	}
	states := make(map[string]op.KeyState, len(steps))
	for _, r := range result.Records {
		states[string(r.Key)] = op.KeyState{Found: true, Value: r.Value, Version: r.Version, Expires: op.Nanos(r.Expires)}
	}
	results := make([]*kv.Record, len(steps))
	for i := range steps {
		o := &steps[i]
		before := states[string(o.Key)]
		after := before
		step := stepOf(o)
		_ = step.Run(&after, int64(result.Seen)) // The partition has run the same step without an error.
		states[string(o.Key)] = after
		if o.Kind == kv.OpDelete {
			after = before
		}
		if after.Found {
			results[i] = &kv.Record{Key: o.Key, Version: cmp.Or(after.Version, result.Version), Expires: op.Time(after.Expires)}
			if o.Kind == kv.OpGet || o.Kind == kv.OpIncr {
				results[i].Value = orEmpty(after.Value)
			}
		}
	}
	return kv.TxnResult{Succeeded: succeeded, Results: results}
}

func orEmpty(value []byte) []byte {
	if value == nil {
		return []byte{}
	}
	return value
}
