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
	if len(opts) > 0 {
		w = w.with(opts)
	}
	hasOtherOption := w.op.Expiry != op.Expiry{} || w.op.Condition != op.Always || w.op.Context != nil
	switch {
	case w.err != nil || hasOtherOption:
		return outcome, kv.ErrInvalid.Withf("a transaction takes no option but an idempotency key: put conditions and expiries in the transaction itself")
	case len(txn.If)+len(txn.Then)+len(txn.Else) > kv.MaxTxnOps:
		return outcome, op.ErrTxnTooLarge
	}
	uses := usesByKey(&txn)
	err = s.client.inSchema(ctx, s.name, func(id lut.SchemaID, traits op.Traits) error {
		o, err := compile(id, &txn, uses)
		if err != nil || len(o.Value) == 0 {
			outcome = kv.TxnResult{Succeeded: true, Results: []*kv.Record{}}
			return err
		}
		result, err := s.perform(ctx, traits, o, w.idempotencyKey)
		if err == nil {
			outcome = replay(&txn, uses, &result)
		}
		return err
	})
	if err != nil {
		return kv.TxnResult{}, err
	}
	return outcome, nil
}

// keyUse is one condition or one step of a transaction.
type keyUse struct {
	key []byte
	// index is the place in txn.If of a condition, and otherwise the place of a step in its branch.
	index       int32
	isCondition bool
	branch      op.Branch
}

// usesByKey returns a transaction's conditions and steps in order of key. The uses of one key keep
// the order that they have in the transaction.
func usesByKey(txn *kv.Txn) []keyUse {
	uses := make([]keyUse, 0, len(txn.If)+len(txn.Then)+len(txn.Else))
	for i := range txn.If {
		uses = append(uses, keyUse{key: txn.If[i].Key, index: int32(i), isCondition: true})
	}
	for branch, steps := range branchesOf(txn) {
		for i := range steps {
			uses = append(uses, keyUse{key: steps[i].Key, index: int32(i), branch: op.Branch(branch)})
		}
	}
	slices.SortStableFunc(uses, func(a, b keyUse) int { return bytes.Compare(a.key, b.key) })
	return uses
}

func branchesOf(txn *kv.Txn) [2][]kv.Op { return [2][]kv.Op{op.Then: txn.Then, op.Else: txn.Else} }

// compile turns a transaction into the operation that carries it. That has one op.Item for each key,
// in order of key, so that each partition's share of the transaction is one stretch of the items.
func compile(id lut.SchemaID, txn *kv.Txn, uses []keyUse) (op.Op, error) {
	o := op.Op{Kind: op.ReadOnlyTxn}
	size := 0
	for i := range txn.If {
		size += len(txn.If[i].Value)
	}
	branches := branchesOf(txn)
	for _, steps := range branches {
		for i := range steps {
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
	o.Value = make([]byte, 0, size+64*len(uses))
	item := op.Item{Key: id.Prefix()}
	for i, u := range uses {
		if u.isCondition {
			test := &txn.If[u.index]
			item.Tests = append(item.Tests, op.Test{Kind: test.Kind, Version: test.Version, Value: test.Value})
		} else {
			item.Steps[u.branch] = append(item.Steps[u.branch], stepOf(&branches[u.branch][u.index]))
		}
		lastUseOfKey := i+1 == len(uses) || !bytes.Equal(uses[i+1].key, u.key)
		if lastUseOfKey {
			if err := kv.CheckKey(u.key); err != nil {
				return o, err
			}
			item.Key = append(item.Key[:op.PrefixBytes], u.key...)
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
// host sends only those records, so that no value travels twice. They come in order of key, as uses do.
func replay(txn *kv.Txn, uses []keyUse, result *op.Result) kv.TxnResult {
	branch := op.Else
	if op.Branch(result.Number) == op.Then {
		branch = op.Then
	}
	steps := branchesOf(txn)[branch]
	results := make([]*kv.Record, len(steps))
	records := make([]kv.Record, len(steps)) // one allocation for all that results points to
	found := result.Records
	var state op.KeyState
	for i, u := range uses {
		if i == 0 || !bytes.Equal(uses[i-1].key, u.key) {
			state, found = takeState(found, u.key)
		}
		if u.isCondition || u.branch != branch {
			continue
		}
		o := &steps[u.index]
		before := state
		step := stepOf(o)
		_ = step.Run(&state, int64(result.Seen)) // The partition has run the same step without an error.
		shown := &state
		if o.Kind == kv.OpDelete {
			shown = &before
		}
		if shown.Found {
			record := &records[u.index]
			record.Key = o.Key
			record.Version = cmp.Or(shown.Version, result.Version)
			record.Expires = op.Time(shown.Expires)
			if o.Kind == kv.OpGet || o.Kind == kv.OpIncr {
				record.Value = orEmpty(shown.Value)
			}
			results[u.index] = record
		}
	}
	return kv.TxnResult{Succeeded: branch == op.Then, Results: results}
}

// takeState returns what key held before the transaction, and the records of the later keys. found
// has no record below key.
func takeState(found []kv.Record, key []byte) (op.KeyState, []kv.Record) {
	if len(found) == 0 || !bytes.Equal(found[0].Key, key) {
		return op.KeyState{}, found
	}
	r := &found[0]
	return op.KeyState{Found: true, Value: r.Value, Version: r.Version, Expires: op.Nanos(r.Expires)}, found[1:]
}

func orEmpty(value []byte) []byte {
	if value == nil {
		return []byte{}
	}
	return value
}
