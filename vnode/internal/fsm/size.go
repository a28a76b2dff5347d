package fsm

import (
	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/vnode/internal/records"
)

// measureCommand corrects the estimate of a partition's size by what a scan has found. It holds
// differences, so that the writes between the scan and the entry still count.
type measureCommand struct {
	// revision is that of the estimate at the time of the scan.
	revision uint64
	// change is the size that the scan found, less that estimate.
	change int64
	// checkedExcess is the MaxExcess of that estimate.
	checkedExcess int64
	malformed     bool
}

// MeasureOp returns the operation that corrects an estimate, given the actual bytes that the
// partition had when the estimate was read.
func MeasureOp(d *lut.Descriptor, estimate records.Size, actual int64) op.Op {
	value := codec.AppendUint(nil, estimate.Revision)
	value = codec.AppendInt(value, actual-estimate.Bytes)
	value = codec.AppendInt(value, estimate.MaxExcess)
	return op.Op{Kind: op.Measure, Key: d.Range.Start, Value: value}
}

func newMeasure(o *op.Op) measureCommand {
	r := codec.NewReader(o.Value)
	c := measureCommand{revision: r.Uint(), change: r.Int(), checkedExcess: r.Int()}
	c.malformed = r.Err() != nil
	return c
}

func (c measureCommand) apply(e *evaluation) (op.Result, error) {
	size := e.State.Size
	if !c.malformed && c.revision == size.Revision {
		e.State.Size = records.Size{
			Bytes:     size.Bytes + c.change,
			MaxExcess: size.MaxExcess - c.checkedExcess,
			Revision:  size.Revision + 1,
		}
	}
	return op.Result{}, nil
}

// shareOfSize returns a rough estimate for a part of a partition.
func shareOfSize(size records.Size, share float64) records.Size {
	return records.Size{Bytes: int64(share * float64(size.Bytes)), Rough: true, Revision: size.Revision + 1}
}

// joinSizes returns the estimate for two partitions that merge.
func joinSizes(left, right records.Size) records.Size {
	return records.Size{
		Bytes:     left.Bytes + right.Bytes,
		MaxExcess: left.MaxExcess + right.MaxExcess,
		Rough:     left.Rough || right.Rough,
		Revision:  left.Revision + 1,
	}
}
