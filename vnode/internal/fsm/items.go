package fsm

import (
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/vnode/internal/records"
)

// itemEvaluator goes through a transaction's items, each of which is one key with its conditions
// and its steps. It works out what both branches would do to the key, because a condition on a
// later key may still change the branch. It changes nothing but expired records.
type itemEvaluator struct {
	reader
	// Evaluation gathers the branch, the failures, and the records that the transaction returns.
	op.Evaluation
	// ttlBase is the time from which TTLs count.
	ttlBase int64
	// returnAll returns every record, so that a second read can be compared with this one.
	returnAll bool
	// omitValues returns records without their values.
	omitValues bool

	// item is the last item that was evaluated.
	item op.Item
}

// next evaluates the first of items.
func (v *itemEvaluator) next(items op.Items) (pending records.PendingWrite, rest op.Items, err error) {
	rest, err = items.Read(&v.item)
	if err != nil {
		return pending, nil, err
	}
	var before op.KeyState
	before, pending.Replaces, err = v.readKey()
	if err != nil {
		return pending, nil, err
	}
	for i := range v.item.Tests {
		if !v.item.Tests[i].Holds(&before) {
			v.Branch = op.Else
		}
	}
	for branch := range v.item.Steps {
		after := v.runSteps(op.Branch(branch), before)
		if after.Written && (after.Found || before.Found) { // To delete a missing key is no write.
			pending.After[branch] = after
		}
	}
	return pending, rest, nil
}

// runSteps returns what one branch makes of the item's key, and keeps the branch's first failure.
func (v *itemEvaluator) runSteps(branch op.Branch, key op.KeyState) op.KeyState {
	steps := v.item.Steps[branch]
	for i := range steps {
		failure := steps[i].Run(&key, v.ttlBase)
		if failure != nil && v.Failures[branch] == nil {
			v.Failures[branch] = failure.Withf("key %.80q: %v", records.UserKey(v.item.Key), failure)
		}
	}
	return key
}

// itemNeeds is what an item needs of its key's record.
type itemNeeds struct {
	// read is false if the item has no condition, and each branch ends with a put or does nothing.
	read bool
	// returnRecord and returnValue say what the transaction's result is made from.
	returnRecord, returnValue bool
}

func (v *itemEvaluator) needs() itemNeeds {
	needs := itemNeeds{read: len(v.item.Tests) > 0, returnRecord: v.returnAll}
	for branch, steps := range v.item.Steps {
		record, value := v.item.Needs(op.Branch(branch))
		needs.returnRecord = needs.returnRecord || record
		needs.returnValue = needs.returnValue || value
		if len(steps) > 0 && steps[len(steps)-1].Kind != kv.OpPut {
			needs.read = true
		}
	}
	needs.read = needs.read || needs.returnRecord
	return needs
}

// readKey reads the item's record, if the item needs it.
func (v *itemEvaluator) readKey() (op.KeyState, records.Replaced, error) {
	needs := v.needs()
	if !needs.read {
		return op.KeyState{}, records.Replaced{ValueBytes: records.Unread}, nil
	}
	record, found, err := v.live(v.item.Key)
	if !found {
		return op.KeyState{}, records.Replaced{ValueBytes: records.NoRecord}, err
	}
	if needs.returnRecord {
		returned := record.Public(records.UserKey(v.item.Key))
		if !needs.returnValue || v.omitValues {
			returned.Value = nil
		}
		v.Note(returned)
	}
	state := op.KeyState{Found: true, Value: record.Value, Version: record.Version, Expires: record.Expires}
	return state, records.Replacing(record), nil
}

// refuseItems reports whether items cannot all be evaluated now in this partition, and why.
func refuseItems(items op.Items, owned kv.Range, mustWait func(key []byte) bool) (refusal op.Result, refused bool) {
	for len(items) > 0 {
		var key []byte
		key, items = items.Next()
		if !owned.Contains(key) {
			return op.Failed(op.ErrScattered), true
		}
		if mustWait(key) {
			return op.BlockedAt(key), true
		}
	}
	return op.Result{}, false
}
