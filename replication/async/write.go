package async

import (
	"slices"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/replication"
)

// What one replica lets a key hold. Each of them may, so a merged cell must still
// fit in a message with kv.MaxReplicas times as much.
const (
	maxFamilyBytes = kv.MaxSiblingsBytes
	maxSiblings    = kv.MaxSiblings
	maxVectorDots  = 128
)

var errNotHere = kv.ErrUnavailable.Withf("the replica that has the write does not answer")

// writeSibling gives a write a dot, and sends the whole cell to a quorum. A second dot
// would bring the value back after its first had been replaced, so a try that is cut
// short names the dot, and the next only spreads it.
func (c *carrier) writeSibling(call replication.Call) {
	o := call.Op()
	item := replication.Item{Key: o.Key, Cell: c.Port.Get(o.Key)}
	f, own := familyOf(item.Cell), dot{actor: uint64(o.Number), count: o.Version}
	result, refusal := op.Result{}, c.Refuse(c.rules.WriteQuorum)
	switch {
	case refusal != nil:
	case o.Version != 0 && !f.seen.saw(own):
		refusal = errNotHere
	case o.Version != 0:
	default:
		if item.Live(c.Port.Now()) {
			result.Version = item.Version
		}
		own, refusal = c.add(&f, o)
		item.Cell = f.cell(0)
	}
	if refusal == nil && o.Kind == op.Put && o.Version == 0 && (len(item.Value) > maxFamilyBytes || len(f.siblings) > maxSiblings) {
		refusal = kv.ErrTooLarge.Withf("a key with siblings holds at most %d of them, and 1 MiB in all: read it, and write one value with its context", maxSiblings)
	}
	if refusal != nil {
		c.Port.Finish(call, op.Failed(refusal))
		return
	}
	if result.Seen, result.Number = own.count, int64(own.actor); o.Kind == op.Put {
		result.Version = own.count
	}
	c.Write([]replication.Item{item}, c.rules.WriteQuorum, func(failure *kv.Error) {
		if failure == nil {
			c.Port.Finish(call, result)
			return
		}
		result.Err = op.ErrBegun
		c.Port.FinishSynced(call, result)
	})
}

// add replaces the siblings that the write's context covers. A delete without one
// replaces all that this replica has.
func (c *carrier) add(f *family, o *op.Op) (dot, *kv.Error) {
	var context vector
	if len(o.Context) > 0 {
		r := codec.NewReader(o.Context)
		if context = readVector(&r).join(nil); r.Err() != nil || r.More() || len(f.seen.join(context)) > max(len(f.seen), maxVectorDots) {
			return dot{}, kv.ErrInvalid.Withf("that is no context of this key: pass on what a read of it returned")
		}
		if refusal := replication.RefuseAhead(context.highest(), c.Port.Now()); refusal != nil {
			return dot{}, refusal
		}
	} else if o.Kind == op.Delete {
		context = f.seen
	}
	now := c.Port.Now()
	f.siblings = slices.DeleteFunc(f.siblings, func(s sibling) bool { return context.covers(s.dot) || s.expired(now) })
	if f.seen = f.seen.join(context); !c.Port.Backfilling() {
		f.seen = f.seen.join(vector{{actor: everyone, count: c.View.GCThreshold}})
	}
	own := dot{actor: actorOf(c.View), count: max(max(f.seen.highest(), c.View.ClosedTimestamp)+1, kv.Version(max(now, 0)))}
	if f.seen = f.seen.join(vector{own}); o.Kind == op.Put {
		f.siblings = append(f.siblings, sibling{dot: own, expires: replication.CellOf(o, 0, now).Expires, value: o.Value})
	}
	return own, nil
}
