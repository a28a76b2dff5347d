package fsm

import (
	"cmp"
	"strconv"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/vnode/internal/records"
)

// target is the key that a write changes, and what the write requires of the key's record.
type target struct {
	key       []byte
	condition op.Condition
	// version is for op.IfVersion.
	version kv.Version
}

func targetOf(o *op.Op) target { return target{key: o.Key, condition: o.Condition, version: o.Version} }

// oldRecord is the record that a write finds. It is zero if there is none.
type oldRecord struct {
	records.Record
	found bool
}

func (old oldRecord) replaced() records.Replaced {
	if !old.found {
		return records.Replaced{ValueBytes: records.NoRecord}
	}
	return records.Replacing(old.Record)
}

// read returns the target's record. If the write must not go ahead, refusal has an Err.
func (t target) read(e *evaluation) (old oldRecord, refusal op.Result, err error) {
	if e.Intents.Locked(t.key) {
		return old, op.BlockedAt(t.key), nil
	}
	old.Record, old.found, err = e.reader().live(t.key)
	return old, op.Result{Err: t.check(old)}, err
}

func (t target) check(old oldRecord) *kv.Error {
	needsRecord := t.condition == op.IfPresent || t.condition == op.IfVersion
	switch {
	case t.condition == op.IfAbsent && old.found:
		return kv.ErrConditionFailed.Withf("the key exists, at version %v", old.Version)
	case needsRecord && !old.found:
		return kv.ErrConditionFailed.Withf("the key does not exist")
	case t.condition == op.IfVersion && old.Version != t.version:
		return kv.ErrConditionFailed.Withf("the key is at version %v, not %v: read it again", old.Version, t.version)
	default:
		return nil
	}
}

// write gives the target a value at the next version, and returns that version.
func (t target) write(e *evaluation, value []byte, expires int64, replaced records.Replaced) kv.Version {
	version := e.nextVersion()
	e.putRecord(t.key, records.Record{Version: version, Expires: expires, Value: value}, replaced)
	return version
}

// putCommand stores a value.
type putCommand struct {
	target
	value []byte
	// expires is zero for never.
	expires int64
}

func newPut(o *op.Op, now int64) putCommand {
	return putCommand{target: targetOf(o), value: o.Value, expires: o.At(now)}
}

func (c putCommand) apply(e *evaluation) (op.Result, error) {
	if c.condition == op.Always && !e.Intents.Locked(c.key) {
		// The commonest write reads nothing.
		unread := records.Replaced{ValueBytes: records.Unread}
		return op.Result{Version: c.write(e, c.value, c.expires, unread)}, nil
	}
	old, refusal, err := c.read(e)
	if err != nil || refusal.Err != nil {
		return refusal, err
	}
	return op.Result{Version: c.write(e, c.value, c.expires, old.replaced())}, nil
}

// deleteCommand removes a record. Its result has the version that the record had, or zero.
type deleteCommand struct{ target }

func newDelete(o *op.Op) deleteCommand { return deleteCommand{targetOf(o)} }

func (c deleteCommand) apply(e *evaluation) (op.Result, error) {
	old, refusal, err := c.read(e)
	if err != nil || refusal.Err != nil {
		return refusal, err
	}
	if old.found {
		e.removeRecord(c.key, old.replaced(), e.nextVersion(), op.Deleted)
	}
	return op.Result{Version: old.Version}, nil
}

// incrCommand adds to a decimal number. Its result has the sum.
type incrCommand struct {
	target
	by int64
	// expires is zero to keep the record's expiry.
	expires int64
}

func newIncr(o *op.Op, now int64) incrCommand {
	return incrCommand{target: targetOf(o), by: o.Number, expires: o.At(now)}
}

func (c incrCommand) apply(e *evaluation) (op.Result, error) {
	old, refusal, err := c.read(e)
	if err != nil || refusal.Err != nil {
		return refusal, err
	}
	var result op.Result
	result.Number, result.Err = op.Add(old.Value, old.found, c.by)
	if result.Err == nil {
		value := strconv.AppendInt(nil, result.Number, 10)
		result.Version = c.write(e, value, cmp.Or(c.expires, old.Expires), old.replaced())
	}
	return result, nil
}

// appendCommand adds bytes to the end of a value. Its result has the new length.
type appendCommand struct {
	target
	suffix []byte
	// expires is zero to keep the record's expiry.
	expires int64
}

func newAppend(o *op.Op, now int64) appendCommand {
	return appendCommand{target: targetOf(o), suffix: o.Value, expires: o.At(now)}
}

func (c appendCommand) apply(e *evaluation) (op.Result, error) {
	old, refusal, err := c.read(e)
	if err != nil || refusal.Err != nil {
		return refusal, err
	}
	length := len(old.Value) + len(c.suffix)
	if length > kv.MaxValueBytes {
		return op.Failed(kv.ErrTooLarge.Withf("the value would have %d bytes, over the limit of %d (8 MiB): go on under another key", length, kv.MaxValueBytes)), nil
	}
	value := old.Value // a copy, which the command may grow
	value = append(value, c.suffix...)
	version := c.write(e, value, cmp.Or(c.expires, old.Expires), old.replaced())
	return op.Result{Number: int64(length), Version: version}, nil
}
