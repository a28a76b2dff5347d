package chain

import (
	"slices"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/replication"
)

var errOutcomeExpired = kv.ErrOutcomeUnknown.Withf("the write is too old for its outcome to be known")

// reads is the state that a link needs to serve reads.
type reads struct {
	// waiting holds the calls that need a version above the stable one.
	waiting []replication.Call
	// wanted is the highest version that the head has been asked to make stable.
	wanted kv.Version

	// history holds recently replaced cells, oldest first, so that a causal snapshot can be
	// read while its keys are being written. historySize is their size in bytes.
	history     []replaced
	historySize int
	// historyTicksLeft is zero while no history is kept.
	historyTicksLeft int
}

// needs returns the version that must be stable before an operation can be answered.
func needs(o *op.Op) kv.Version { return max(o.After, o.Version) }

// read answers a call now if the version that it needs is stable, and otherwise makes it wait.
func (l *link) read(call replication.Call) {
	need := needs(call.Op())
	if need <= l.stable {
		l.env.Finish(call, l.answer(call.Op()))
		return
	}
	l.waiting = append(l.waiting, call)
	if need > max(l.wanted, l.received) {
		l.want(need)
	}
}

// want asks the head to make a version stable.
func (l *link) want(upTo kv.Version) {
	l.wanted = max(l.wanted, upTo)
	request := message{kind: kindWant, upTo: upTo}
	l.env.Send(l.chain[0], request.encode())
}

func (l *link) serveWaiting() {
	l.waiting = slices.DeleteFunc(l.waiting, func(call replication.Call) bool {
		ready := needs(call.Op()) <= l.stable
		if ready {
			l.env.Finish(call, l.answer(call.Op()))
		}
		return ready
	})
}

// answer serves a read, or a write that asks for its outcome. A Get with a Version reads as of
// that version, if the history reaches back to it. The result's Number is the version up to
// which what was read is known not to change.
func (l *link) answer(o *op.Op) op.Result {
	if !o.Kind.Reads() {
		return l.outcome(o)
	}
	q := replication.QueryOf(o, l.view.Range)
	until := l.stable
	page := q.Read(l.env)
	if o.Kind == op.Get && o.Version != 0 {
		l.historyTicksLeft = historyTicks
		if i := l.findReplaced(o.Key, o.Version); i >= 0 {
			l.env.LogEvent("a snapshot read a replaced cell")
			page.Items = []replication.Item{l.history[i].Item}
			until = o.Version
		}
	}
	result := page.Result(o, replication.LastWriter{}, l.env.Now())
	if o.Kind == op.Scan || len(result.Records) == 0 {
		result.Seen = max(result.Seen, l.view.GCThreshold) // a tombstone up to there may have been removed
	}
	result.Number = int64(max(until, result.Seen))
	return result
}

// outcome tells a client what became of an interrupted write, once the write's version is
// stable. If the key has a later cell, the write counts as applied and then overwritten. That is
// consistent, provided that the session continues from the later cell's version. If the key has
// an earlier cell, the write was dropped and can never appear.
func (l *link) outcome(o *op.Op) op.Result {
	own := replication.CellOf(o, o.Version, 0)
	cell := l.env.Get(o.Key)
	switch winner := (replication.LastWriter{}).Merge(own, cell); {
	case len(l.chain) < l.view.Chain.Acks:
		return op.Failed(errTooShort)
	case winner.Version == cell.Version && winner.Writer == cell.Writer:
		l.env.LogEvent("an interrupted write was found to have been applied")
		return op.Result{Version: o.Version, Seen: cell.Version}
	case o.Version <= l.view.GCThreshold:
		return op.Failed(errOutcomeExpired)
	default:
		return op.Failed(op.ErrLapsed)
	}
}
