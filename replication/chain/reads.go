package chain

import (
	"bytes"
	"slices"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/replication"
)

// Replaced cells are kept for so long after a read has asked for one, up to this size.
const (
	pastTicks = 50
	pastBytes = 1 << 20
)

var errForgotten = kv.ErrOutcomeUnknown.Withf("the write is too old for its outcome to be known")

// reads is a link's side of reading.
type reads struct {
	// waiting has the calls that are ahead of stable, and wanted is the highest version
	// that the head has been asked for.
	waiting []replication.Call
	wanted  kv.Version

	// past lets a snapshot be read while its keys are being written.
	past               []replaced
	pastSize, keepPast int
}

type replaced struct {
	replication.Item
	until kv.Version
}

func needs(o *op.Op) kv.Version { return max(o.After, o.Version) }

func (l *link) read(call replication.Call) {
	need := needs(call.Op())
	if need <= l.stable {
		l.port.Finish(call, l.answer(call.Op()))
		return
	}
	if l.waiting = append(l.waiting, call); need > max(l.wanted, l.have) {
		l.want(need)
	}
}

func (l *link) want(upTo kv.Version) {
	l.wanted = max(l.wanted, upTo)
	l.port.Send(l.chain[0], (&message{kind: want, upTo: upTo}).encode())
}

func (l *link) serveWaiting() {
	l.waiting = slices.DeleteFunc(l.waiting, func(call replication.Call) bool {
		ready := needs(call.Op()) <= l.stable
		if ready {
			l.port.Finish(call, l.answer(call.Op()))
		}
		return ready
	})
}

// answer gives as Number the version up to which what it has read stays as it is. A Get
// with a Version reads as of that, if it can.
func (l *link) answer(o *op.Op) op.Result {
	if !o.Kind.Reads() {
		return l.outcome(o)
	}
	q, until := replication.QueryOf(o, l.view.Range), l.stable
	page := q.Read(l.port)
	if o.Kind == op.Get && o.Version != 0 {
		l.keepPast = pastTicks
		if i := slices.IndexFunc(l.past, func(r replaced) bool {
			return r.Version <= o.Version && o.Version < r.until && bytes.Equal(r.Key, o.Key)
		}); i >= 0 {
			l.port.LogEvent("a snapshot read a replaced cell")
			page.Items, until = []replication.Item{l.past[i].Item}, o.Version
		}
	}
	result := page.Result(o, replication.LastWriter{}, l.port.Now())
	if o.Kind == op.Scan || len(result.Records) == 0 {
		result.Seen = max(result.Seen, l.view.GCThreshold) // a tombstone may have gone
	}
	result.Number = int64(max(until, result.Seen))
	return result
}

// outcome says what has become of a write whose version is stable. One that has been
// overwritten is as good as applied, if its session goes on from what has overwritten it.
func (l *link) outcome(o *op.Op) op.Result {
	own, cell := replication.CellOf(o, o.Version, 0), l.port.Get(o.Key)
	switch winner := (replication.LastWriter{}).Merge(own, cell); {
	case len(l.chain) < l.view.Chain.Acks:
		return op.Failed(errTooShort)
	case winner.Version == cell.Version && winner.Writer == cell.Writer:
		l.port.LogEvent("a write was found to have outlasted its era")
		return op.Result{Version: o.Version, Seen: cell.Version}
	case o.Version <= l.view.GCThreshold:
		return op.Failed(errForgotten)
	default:
		return op.Failed(op.ErrLapsed)
	}
}

// remember keeps the cell that a write is about to replace.
func (l *link) remember(next *replication.Item) {
	if l.keepPast == 0 {
		return
	}
	old := replaced{Item: replication.Item{Key: bytes.Clone(next.Key), Cell: l.port.Get(next.Key)}, until: next.Version}
	l.past, l.pastSize = append(l.past, old), l.pastSize+old.Size()
	for l.pastSize > pastBytes {
		l.pastSize -= l.past[0].Size()
		l.past[0], l.past = replaced{}, l.past[1:]
	}
}

func (l *link) forget() {
	if l.keepPast = max(l.keepPast-1, 0); l.keepPast == 0 {
		l.past, l.pastSize = nil, 0
	}
}
