package async

import (
	"slices"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/replication"
)

// The limits that a coordinator puts on one key. Each replica may reach them independently, so
// a message must have room for a merged cell of kv.MaxReplicas times that size.
const (
	maxCellBytes  = kv.MaxSiblingsBytes
	maxSiblings   = kv.MaxSiblings
	maxVectorDots = 128
)

var errNotHere = kv.ErrUnavailable.Withf("the replica that has the write does not answer")

// writeSibling gives a write a dot, and sends the key's whole cell to a write quorum.
//
// A write must get only one dot: a second would bring its value back after the first had been
// replaced. So an attempt that is interrupted returns op.ErrBegun with the dot, and the client's
// retry carries that dot in its Number and Version. A retry only sends the cell again, and only
// a replica that has seen the dot can serve it.
func (in *instance) writeSibling(call replication.Call) {
	o := call.Op()
	item := replication.Item{Key: o.Key, Cell: in.Env.Get(o.Key)}
	result, refusal := in.prepareSibling(o, &item.Cell)
	if refusal != nil {
		in.Env.Finish(call, op.Failed(refusal))
		return
	}
	in.Write([]replication.Item{item}, in.rules.WriteQuorum, func(failure *kv.Error) {
		if failure == nil {
			in.Env.Finish(call, result)
			return
		}
		result.Err = op.ErrBegun
		in.Env.FinishSynced(call, result)
	})
}

// prepareSibling adds a write to a copy of its key's cell, unless the write is a retry. It
// returns the result for the client, which has the write's dot in Number and Seen.
func (in *instance) prepareSibling(o *op.Op, cell *replication.Cell) (result op.Result, refusal *kv.Error) {
	if refusal := in.Refuse(in.rules.WriteQuorum); refusal != nil {
		return result, refusal
	}
	set := decodeSiblings(*cell)
	own := dot{actor: uint64(o.Number), count: o.Version}
	if isRetry := o.Version != 0; isRetry {
		if !set.seen.saw(own) {
			return result, errNotHere
		}
	} else {
		if cell.Live(in.Env.Now()) {
			result.Version = cell.Version // what a delete reports
		}
		own, refusal = in.add(&set, o)
		if refusal != nil {
			return result, refusal
		}
		*cell = set.cell(0)
		if o.Kind == op.Put && (len(cell.Value) > maxCellBytes || len(set.siblings) > maxSiblings) {
			return result, kv.ErrTooLarge.Withf("a key with siblings holds at most %d of them, and 1 MiB in all: read it, and write one value with its context", maxSiblings)
		}
	}
	result.Seen = own.count
	result.Number = int64(own.actor)
	if o.Kind == op.Put {
		result.Version = own.count
	}
	return result, nil
}

// add applies a write to a set, and returns the write's new dot.
func (in *instance) add(set *siblingSet, o *op.Op) (dot, *kv.Error) {
	context, refusal := in.contextOf(o, set)
	if refusal != nil {
		return dot{}, refusal
	}
	now := in.Env.Now()
	set.siblings = slices.DeleteFunc(set.siblings, func(s sibling) bool { return context.covers(s.dot) || s.expired(now) })
	set.seen = set.seen.join(context)
	if !in.Env.Backfilling() {
		// A replica that is in sync has merged every write up to the GC threshold.
		set.seen = set.seen.join(vector{{actor: allActors, count: in.View.GCThreshold}})
	}
	lowest := max(set.seen.highest(), in.View.ClosedTimestamp) + 1
	own := dot{actor: actorOf(in.View), count: max(lowest, kv.Version(max(now, 0)))}
	set.seen = set.seen.join(vector{own})
	if o.Kind == op.Put {
		set.siblings = append(set.siblings, sibling{dot: own, expires: replication.CellOf(o, 0, now).Expires, value: o.Value})
	}
	return own, nil
}

// contextOf returns the vector of the writes that o replaces. Without a context from the client,
// a put replaces nothing, and a delete replaces everything that this replica has seen.
func (in *instance) contextOf(o *op.Op, set *siblingSet) (vector, *kv.Error) {
	if len(o.Context) == 0 {
		if o.Kind == op.Delete {
			return set.seen, nil
		}
		return nil, nil
	}
	r := codec.NewReader(o.Context)
	context := readVector(&r).join(nil) // sorts and compacts what the client has sent
	malformed := r.Err() != nil || r.More()
	if malformed || len(set.seen.join(context)) > max(len(set.seen), maxVectorDots) {
		return nil, kv.ErrInvalid.Withf("that is no context of this key: pass on what a read of it returned")
	}
	return context, replication.RefuseAhead(context.highest(), in.Env.Now())
}
