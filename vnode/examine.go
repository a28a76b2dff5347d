package vnode

import (
	"cmp"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/vnode/internal/locks"
)

// examination goes through a transaction's items, and changes nothing but expired records.
type examination struct {
	reading
	op.Evaluation
	// base is the time from which TTLs count.
	base int64
	// everything notes each record, for a second look to be compared with, and bare notes no value.
	everything, bare bool
	item             op.Item
}

// next examines the first item, and returns what it would do.
func (x *examination) next(items op.Items) (effects locks.Effects, rest op.Items, err error) {
	if rest, err = items.Read(&x.item); err != nil {
		return effects, nil, err
	}
	before, err := x.read(&effects)
	for i := range x.item.Tests {
		if !x.item.Tests[i].Holds(&before) {
			x.Branch = op.Else
		}
	}
	for b, steps := range x.item.Steps {
		slot := before
		for i := range steps {
			if failure := steps[i].Run(&slot, x.base); failure != nil {
				x.Failures[b] = cmp.Or(x.Failures[b], failure.Withf("key %.80q: %v", userKey(x.item.Key), failure))
			}
		}
		if slot.Written && (slot.Found || before.Found) {
			effects.After[b] = slot
		}
	}
	return effects, rest, err
}

func (x *examination) read(effects *locks.Effects) (op.KeyState, error) {
	needed, value, blind := x.everything, false, len(x.item.Tests) == 0
	for b, steps := range x.item.Steps {
		record, itsValue := x.item.Needs(op.Branch(b))
		needed, value = needed || record, value || itsValue
		blind = blind && (len(steps) == 0 || steps[len(steps)-1].Kind == kv.OpPut)
	}
	if effects.Before = locks.Unread; blind && !needed {
		return op.KeyState{}, nil
	}
	r, found, err := x.live(x.item.Key)
	if effects.Before = locks.Missing; !found {
		return op.KeyState{}, err
	}
	effects.Before, effects.Expiring = int64(len(r.value)), r.expires != 0
	if noted := r.public(userKey(x.item.Key)); needed {
		if !value || x.bare {
			noted.Value = nil
		}
		x.Note(noted)
	}
	return op.KeyState{Found: true, Value: r.value, Version: r.version, Expires: r.expires}, nil
}

// refuseItems says why items cannot be evaluated in one step.
func refuseItems(items op.Items, owned kv.Range, locked func(key []byte) bool) op.Result {
	for len(items) > 0 {
		var key []byte
		if key, items = items.Next(); !owned.Contains(key) {
			return op.Failed(op.ErrScattered)
		}
		if locked(key) {
			return lockedOut(key)
		}
	}
	return op.Result{}
}

// look evaluates a Look or a Peek.
func (r reading) look(o *op.Op, owned kv.Range, s *state) (op.Result, error) {
	if o.Kind == op.ValidatingRead && r.hidden(o.Key) {
		return lockedOut(o.Key), nil
	}
	if o.Kind == op.ReadOnlyTxn {
		if refusal := refuseItems(o.Value, owned, r.hidden); refusal.Err != nil {
			return refusal, nil //nolint:nilerr // The operation's own failure is a result.
		}
	}
	x := examination{reading: r, everything: o.Kind == op.ValidatingRead, bare: o.KeysOnly}
	var last []byte
	for rest := op.Items(o.Value); len(rest) > 0; last = x.item.Key {
		if key, _ := rest.Next(); !owned.Contains(key) || r.hidden(key) {
			break
		}
		var err error
		if _, rest, err = x.next(rest); err != nil {
			return op.Result{}, err
		}
	}
	if x.Clock = s.clock; o.Kind == op.ReadOnlyTxn {
		return x.Result(0, r.now), nil
	}
	return op.Result{Data: x.Append(nil), Resume: kv.After(last), Version: s.lastRemoval}, nil
}
