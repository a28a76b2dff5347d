package vnode

import (
	"bytes"
	"slices"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/vnode/internal/locks"
)

// A partition's side of transactions. Package coordinator has the protocol.

// maxLockBytes is where a partition takes no more locks.
const maxLockBytes = 64 << 20

var errCrowded = kv.ErrOverloaded.Withf("the partition has too many large transactions under way")

// transact evaluates an operation with items, unless its entry has read too much already.
func (e *evaluation) transact(o *op.Op) (result op.Result, err error) {
	switch {
	case e.returned > kv.MaxTxnBytes:
		return op.Failed(errCrowded), nil
	case o.ID.IsZero():
		result, err = e.perform(o)
	default:
		result, err = e.performOnce(o)
	}
	e.returned += result.Size()
	return result, err
}

// changingLocks returns the table, to be changed.
func (e *evaluation) changingLocks() *locks.Table {
	if !e.forked {
		e.locks, e.forked = e.locks.Fork(), true
	}
	return &e.locks
}

// commit evaluates a Txn, or a Commit, which is one with some items locked elsewhere.
func (e *evaluation) commit(o *op.Op) (op.Result, error) {
	x, ballot := examination{reading: e.reading(), base: e.now}, op.CommitRequest{}
	if r := codec.NewReader(o.Context); o.Kind == op.Commit {
		if ballot.Read(&r); r.Err() != nil {
			return op.Result{}, r.Err()
		}
		if ballot.StartTimestamp < e.state.fence {
			e.tell("refused the commit of an aborted transaction")
			return op.Failed(op.ErrAborted), nil
		}
		x.Evaluation, x.base = ballot.Evaluated, o.Expires
	}
	if refusal := refuseItems(o.Value, e.descriptor.Range, func(key []byte) bool { return e.locks.On(key) != nil }); refusal.Err != nil {
		return refusal, nil //nolint:nilerr // The operation's own failure is a result.
	}
	type pending struct {
		key []byte
		locks.Effects
	}
	var writes []pending
	for rest := op.Items(o.Value); len(rest) > 0; {
		effects, next, err := x.next(rest)
		if rest = next; err != nil {
			return op.Result{}, err
		}
		if effects.Writes() {
			writes = append(writes, pending{x.item.Key, effects})
		}
	}
	if x.Failures[x.Branch] != nil || o.Kind == op.Commit && o.KeysOnly {
		return x.Result(0, x.base), nil //nolint:nilerr // The operation's own failure is a result.
	}
	e.state.clock = max(e.state.clock, x.Clock)
	verdict := op.Decision{Version: e.tick(), Branch: x.Branch}
	for i := range writes {
		e.takeEffect(writes[i].key, &writes[i].Effects, verdict)
	}
	result := x.Result(verdict.Version, x.base)
	if len(ballot.Intents) == 0 {
		return result, nil
	}
	// A receipt may give this result to another attempt, which must not take it for its own.
	result.Data = slices.Clone(ballot.ID[:])
	return result, e.changingLocks().Decide(&e.batch.Writes, &locks.Verdict{Attempt: ballot.Attempt, Decision: verdict, Locked: ballot.Intents})
}

func (e *evaluation) takeEffect(key []byte, effects *locks.Effects, verdict op.Decision) {
	switch after := &effects.After[verdict.Branch]; {
	case !after.Written:
	case after.Found:
		e.put(key, &record{version: verdict.Version, expires: after.Expires, value: after.Value}, effects.Before)
	default:
		e.removeAt(verdict.Version, key, effects.Before, effects.Expiring, op.Deleted)
	}
}

func attemptOf(o *op.Op) (a op.Attempt, _ error) {
	r := codec.NewReader(o.Context)
	a.Read(&r)
	return a, r.Err()
}

func (e *evaluation) lock(o *op.Op) (op.Result, error) {
	attempt, err := attemptOf(o)
	switch {
	case err != nil:
		return op.Result{}, err
	case e.locks.On(o.Key) != nil:
		return lockedOut(o.Key), nil
	case e.locks.Bytes() > maxLockBytes:
		return op.Failed(errCrowded), nil
	}
	x, reach := examination{reading: e.reading(), base: o.Expires}, o.Range().Intersect(e.descriptor.Range)
	for rest := op.Items(o.Value); len(rest) > 0; {
		if key, _ := rest.Next(); !reach.Contains(key) || e.locks.On(key) != nil {
			break
		}
		lock := locks.Lock{Attempt: attempt}
		if lock.Effects, rest, err = x.next(rest); err == nil {
			lock.Key, lock.Floor = x.item.Key, e.state.clock
			err = e.changingLocks().Lock(&e.batch.Writes, &lock)
		}
		if err != nil {
			return op.Result{}, err
		}
	}
	x.Clock = e.state.clock
	return op.Result{Data: x.Append(nil), Resume: kv.After(x.item.Key)}, nil
}

func (e *evaluation) settle(o *op.Op) (op.Result, error) {
	attempt, err := attemptOf(o)
	if decided := e.locks.Verdict(attempt.ID); decided != nil {
		e.tell("settled a transaction that had committed")
		return op.Result{Data: decided.Decision.Append(nil)}, err
	}
	e.tell("settled a transaction by aborting it")
	e.state.fence = max(e.state.fence, attempt.StartTimestamp+1)
	e.state.clock = max(e.state.clock, e.state.fence)
	return op.Result{Data: op.Decision{}.Append(nil)}, err
}

func (e *evaluation) resolve(o *op.Op) (op.Result, error) {
	var verdict op.Decision
	r := codec.NewReader(o.Value)
	if verdict.Read(&r); r.Err() != nil {
		return op.Result{}, r.Err()
	}
	part := o.Range().Intersect(e.descriptor.Range)
	e.state.clock = max(e.state.clock, verdict.Version)
	for _, lock := range slices.Collect(e.locks.In(part)) {
		if bytes.Equal(lock.ID[:], o.Context) {
			if e.changingLocks().Unlock(&e.batch.Writes, lock); verdict.Version != 0 {
				e.takeEffect(lock.Key, &lock.Effects, verdict)
			}
			e.unlocked = append(e.unlocked, lock.Key)
		}
	}
	if bytes.Equal(part.End, o.End) {
		return op.Result{}, nil
	}
	e.tell("a transaction's locks had been split")
	return op.Result{Resume: part.End}, nil
}

func (e *evaluation) forget(o *op.Op) {
	var id op.AttemptID
	for ids := o.Value; len(ids) >= len(id); ids = ids[len(id):] {
		e.changingLocks().Forget(&e.batch.Writes, op.AttemptID(ids))
	}
}

// StartTimestamp returns one for an attempt whose home is here.
func (v *Vnode) StartTimestamp() kv.Version {
	v.machine.mu.Lock()
	defer v.machine.mu.Unlock()
	return v.machine.state.clock
}

// Unresolved is an attempt that has left something in a partition: a lock, or its verdict.
type Unresolved struct {
	op.Attempt
	// Decision is nil for locks. Locked has them, or for a verdict all that the attempt has taken.
	Decision *op.Decision
	Intents  []kv.Range
}

// Unresolved returns what attempts have left here.
func (v *Vnode) Unresolved() (all []Unresolved) {
	table, places := v.machine.currentLocks(), map[op.AttemptID]int{}
	for lock := range table.In(v.Descriptor().Range) {
		if i, known := places[lock.ID]; known {
			all[i].Intents[0].End = kv.After(lock.Key)
		} else {
			places[lock.ID], all = len(all), append(all, Unresolved{Attempt: lock.Attempt, Intents: []kv.Range{kv.Only(lock.Key)}})
		}
	}
	for decided := range table.Verdicts() {
		all = append(all, Unresolved{Attempt: decided.Attempt, Decision: &decided.Decision, Intents: decided.Locked})
	}
	return all
}

// Transacting returns the vnodes that have something Loose.
func (s *Set) Transacting() (vnodes []*Vnode) {
	for _, log := range s.transacting.take() {
		if v := s.withLog(log); v != nil && !new(v.machine.currentLocks()).Empty() {
			vnodes = append(vnodes, v)
			s.transacting.add(log)
		}
	}
	return vnodes
}
