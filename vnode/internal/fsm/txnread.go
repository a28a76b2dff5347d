package fsm

import (
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
)

// readOnlyTxnCommand is a transaction that only reads, with all its keys in this partition.
type readOnlyTxnCommand struct {
	items      op.Items
	omitValues bool
}

func newReadOnlyTxn(o *op.Op) readOnlyTxnCommand {
	return readOnlyTxnCommand{items: o.Value, omitValues: o.KeysOnly}
}

func (c readOnlyTxnCommand) read(r reader) (op.Result, error) {
	if refusal, refused := refuseItems(c.items, r.partition.Descriptor.Range, r.blocked); refused {
		return refusal, nil
	}
	evaluator := itemEvaluator{reader: r, omitValues: c.omitValues}
	if _, err := readItems(&evaluator, c.items); err != nil {
		return op.Result{}, err
	}
	return evaluator.Result(0, r.now), nil
}

// validatingReadCommand is one partition's part in a read-only transaction across partitions. The
// coordinator reads all the keys twice, and has a consistent result if nothing has changed in
// between (a double collect).
//
// The command reads the first items, as many as lie in the partition and need not wait. Its result
// has their records with their versions. It also has the version of the partition's last removal,
// because a key that is missing both times could have come and gone.
type validatingReadCommand struct {
	firstKey   []byte
	items      op.Items
	omitValues bool
}

func newValidatingRead(o *op.Op) validatingReadCommand {
	return validatingReadCommand{firstKey: o.Key, items: o.Value, omitValues: o.KeysOnly}
}

func (c validatingReadCommand) read(r reader) (op.Result, error) {
	if r.blocked(c.firstKey) {
		return op.BlockedAt(c.firstKey), nil
	}
	evaluator := itemEvaluator{reader: r, returnAll: true, omitValues: c.omitValues}
	lastKey, err := readItems(&evaluator, c.items)
	if err != nil {
		return op.Result{}, err
	}
	return op.Result{Data: evaluator.Append(nil), Resume: kv.After(lastKey), Version: r.partition.State.LastRemoval}, nil
}

// presizedRecords bounds the room that a read makes for its records before it has found any.
const presizedRecords = 128

// readItems evaluates items up to the first that lies outside the partition or must wait.
func readItems(evaluator *itemEvaluator, items op.Items) (lastKey []byte, err error) {
	partition := evaluator.partition
	evaluator.Records = make([]kv.Record, 0, min(items.Count(), presizedRecords))
	for len(items) > 0 {
		key, _ := items.Next()
		if !partition.Descriptor.Range.Contains(key) || evaluator.blocked(key) {
			break
		}
		_, items, err = evaluator.next(items)
		if err != nil {
			return nil, err
		}
		lastKey = key
	}
	evaluator.Clock = partition.State.Clock
	return lastKey, nil
}
