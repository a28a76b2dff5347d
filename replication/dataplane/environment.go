package dataplane

import (
	"iter"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication"
	"github.com/caracal-kv/caracal/replication/chain"
	"github.com/caracal-kv/caracal/replication/raft"
)

var errFaulted = kv.ErrOutcomeUnknown.Withf("the host has had a fault")

// environment is all that a protocol's instance has of its host. It is used only in the Raft
// group's turns, or between them under the group's lock.
type environment struct {
	host     *raft.Options
	storage  storage
	resolver replication.Resolver
	view     *replication.View

	// The turn's output so far.
	sent, sentWhenSynced []raft.DataMessage
	finishedWhenSynced   []finishedCall

	// alerted says that the replica wants a review. It is reset when the replica is asked for its status.
	alerted bool
}

var _ chain.QueueStore = (*environment)(nil)

type finishedCall struct {
	call   replication.Call
	result op.Result
}

// endTurn commits the turn's writes, and returns what the Raft group must send.
func (e *environment) endTurn() (raft.Output, error) {
	err := e.storage.commit()
	durability := &e.storage.durability
	out := raft.Output{Sent: e.sent, SentWhenSynced: e.sentWhenSynced, Wrote: durability.endTurn()}
	finished := e.finishedWhenSynced
	e.sent = nil
	e.sentWhenSynced = nil
	e.finishedWhenSynced = nil
	if err != nil {
		for _, f := range finished {
			f.call.Finish(op.Failed(errFaulted))
		}
		return raft.Output{}, err
	}
	if out.Wrote || len(finished) > 0 {
		turn := durability.turns
		out.Synced = func() {
			durability.synced.Store(turn)
			for _, f := range finished {
				f.call.Finish(f.result)
			}
		}
	}
	return out, nil
}

func (e *environment) Get(key []byte) replication.Cell { return e.visible(e.storage.cell(key)) }

// visible returns the zero cell for a tombstone that may have been dropped on other replicas.
func (e *environment) visible(cell replication.Cell) replication.Cell {
	if cell.Gone(e.view.GCThreshold) {
		return replication.Cell{}
	}
	return cell
}

func (e *environment) Walk(keys kv.Range, reverse bool) iter.Seq[replication.Item] {
	return func(yield func(replication.Item) bool) {
		e.storage.fail(walkCells(e.storage.reader(), keys, reverse, e.view.GCThreshold, yield))
	}
}

func (e *environment) Merge(item replication.Item) {
	if !e.view.Range.Contains(item.Key) {
		return
	}
	stored := e.storage.cell(item.Key)
	old := e.visible(stored)
	if merged := e.resolver.Merge(old, item.Cell); !merged.Equal(&old) {
		e.storage.replace(item.Key, stored, merged)
	}
}

func (e *environment) Durable(key []byte) bool {
	if key == nil {
		return e.storage.allDurable()
	}
	return e.storage.durability.durable(key)
}

func (e *environment) Backfilling() bool { return !e.storage.committed.InSync }

func (e *environment) Queue() ([]replication.Item, kv.Version) {
	items, err := readQueue(e.storage.reader(), e.view.Range)
	e.storage.fail(err)
	return items, e.storage.committed.QueueWatermark
}

func (e *environment) Enqueue(items []replication.Item, watermark kv.Version) {
	for i := range items {
		putQueued(e.storage.writes(), &items[i])
	}
	state := e.storage.writableState()
	state.QueueWatermark = max(state.QueueWatermark, watermark)
}

func (e *environment) Dequeue(item replication.Item) { deleteQueued(e.storage.writes(), &item) }

func (e *environment) Send(to lut.Member, body []byte) {
	e.sent = append(e.sent, raft.DataMessage{Peer: to, View: e.view.Number, Body: body})
}

func (e *environment) SendSynced(to lut.Member, body []byte) {
	e.sentWhenSynced = append(e.sentWhenSynced, raft.DataMessage{Peer: to, View: e.view.Number, Body: body})
}

func (e *environment) Finish(call replication.Call, result op.Result) {
	if e.storage.fault != nil {
		result = op.Failed(errFaulted)
	}
	call.Finish(result)
}

func (e *environment) FinishSynced(call replication.Call, result op.Result) {
	e.finishedWhenSynced = append(e.finishedWhenSynced, finishedCall{call, result})
}

func (e *environment) Up(host kv.HostID) bool { return e.host.Up(e.view.Descriptor, host) }
func (e *environment) Now() int64             { return e.host.Now().UnixNano() }
func (e *environment) Alert()                 { e.alerted = true }
func (e *environment) LogEvent(event string)  { e.host.Log.Debug(event, "log", e.view.Log) }
