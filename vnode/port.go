package vnode

import (
	"cmp"
	"encoding/binary"
	"iter"
	"maps"
	"slices"
	"sync/atomic"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication"
	"github.com/caracal-kv/caracal/replication/raft"
)

var errFaulted = kv.ErrOutcomeUnknown.Withf("the host has had a fault")

// port is the replication.Port of a vnode. It is used under the group's lock.
type port struct {
	machine *machine
	order   replication.Resolver
	view    *replication.View

	// batch has the writes since the last commit, if any, and note is the machine's
	// as they leave it.
	batch *store.Batch
	note  note
	fault error
	out   raft.Output
	// finished is answered once the turn's writes are durable.
	finished []finished
	// alerted is set until the replica is next asked how it stands.
	alerted bool

	// written has, for each key that may not be durable, the turn that last wrote it.
	// turns counts those that have written, and synced the last that is durable.
	written map[string]uint64
	turns   uint64
	// entered is the turn in which the view began.
	entered uint64
	synced  atomic.Uint64
}

type finished struct {
	call   replication.Call
	result op.Result
}

func (p *port) reader() store.Reader {
	if p.batch != nil {
		return p.batch.Reader
	}
	return p.machine.engine.Reader
}

func (p *port) writes() *store.Batch {
	if p.batch == nil {
		p.batch, p.note = p.machine.engine.NewBatch(), p.machine.note
	}
	return p.batch
}

func (p *port) fail(err error) { p.fault = cmp.Or(p.fault, err) }

// commit makes the writes visible. They are durable when the turn's output is.
func (p *port) commit() error {
	if batch, m := p.batch, p.machine; batch != nil {
		defer batch.Discard()
		p.batch, p.out.Wrote = nil, true
		batch.Set(noteKey(p.view.Log), p.note.encode())
		m.mu.Lock()
		defer m.mu.Unlock()
		if p.fault == nil {
			p.fault, m.note = batch.Commit(), p.note
		}
	}
	return p.fault
}

// output ends a turn.
func (p *port) output() (raft.Output, error) {
	err := p.commit()
	out, calls := p.out, p.finished
	if p.out, p.finished = (raft.Output{}), nil; err != nil {
		for _, f := range calls {
			f.call.Finish(op.Failed(errFaulted))
		}
		return raft.Output{}, err
	}
	if out.Wrote {
		p.turns++
	}
	if turn := p.turns; out.Wrote || len(calls) > 0 {
		out.Synced = func() {
			p.synced.Store(turn)
			for _, f := range calls {
				f.call.Finish(f.result)
			}
		}
	}
	return out, nil
}

// forgetWritten drops the keys that have become durable.
func (p *port) forgetWritten() {
	synced := p.synced.Load()
	if maps.DeleteFunc(p.written, func(_ string, turn uint64) bool { return turn <= synced }); len(p.written) == 0 {
		p.written = nil
	}
}

// stored returns a key's cell even if it is gone.
func (p *port) stored(key []byte) (cell replication.Cell) {
	stored, found, err := p.reader().Get(store.Records.Key(key))
	if found {
		cell, err = replication.DecodeCell(stored)
	}
	p.fail(err)
	return cell
}

func cellBytes(key []byte, c *replication.Cell) int64 {
	if c.Version == 0 {
		return 0
	}
	return recordBytes(key, c.Value)
}

// replace stores a cell in the place of old, or with the zero cell nothing.
func (p *port) replace(key []byte, old, cell replication.Cell) {
	if batch := p.writes(); cell.Version == 0 {
		batch.Delete(store.Records.Key(key))
	} else {
		var head [32]byte
		batch.Set(store.Records.Key(key), cell.AppendHead(head[:0]), cell.Value)
	}
	p.note.bytes += cellBytes(key, &cell) - cellBytes(key, &old)
	if p.note.see(&cell); cell.Deleted {
		p.machine.freed.Store(true)
	}
	if p.written == nil {
		p.written = map[string]uint64{}
	}
	p.written[string(key)] = p.turns + 1
}

func (p *port) Get(key []byte) replication.Cell {
	if cell := p.stored(key); !cell.Gone(p.view.GCThreshold) {
		return cell
	}
	return replication.Cell{}
}

func (p *port) Walk(r kv.Range, reverse bool) iter.Seq[replication.Item] {
	return func(yield func(replication.Item) bool) {
		p.fail(walkCells(p.reader(), r, reverse, p.view.GCThreshold, yield))
	}
}

func walkCells(from store.Reader, r kv.Range, reverse bool, floor kv.Version, yield func(replication.Item) bool) error {
	walk := from.Ascend
	if reverse {
		walk = from.Descend
	}
	return walk(store.Records.Span(r), func(key, stored []byte) (bool, error) {
		cell, err := replication.DecodeCell(stored)
		return err == nil && (cell.Gone(floor) || yield(replication.Item{Key: key[1:], Cell: cell})), err
	})
}

func (p *port) Merge(item replication.Item) {
	if !p.view.Range.Contains(item.Key) {
		return
	}
	stored := p.stored(item.Key)
	old := stored
	if old.Gone(p.view.GCThreshold) {
		old = replication.Cell{}
	}
	if merged := p.order.Merge(old, item.Cell); !merged.Equal(&old) {
		p.replace(item.Key, stored, merged)
	}
}

func (p *port) Durable(key []byte) bool {
	if key == nil {
		return p.batch == nil && !p.out.Wrote && p.turns <= p.synced.Load()
	}
	return max(p.written[string(key)], p.entered) <= p.synced.Load()
}

func (p *port) Backfilling() bool { return !p.machine.note.filled }

// The queue lies where a raft schema has its receipts, in the order of its keys.
func queueKey(item *replication.Item) []byte {
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(receiptPrefix(item.Key), uint64(item.Version)), item.Writer)
}

func (p *port) Queue() (items []replication.Item, mark kv.Version) {
	p.fail(p.reader().Ascend(receiptSpan(p.view.Range), func(_, stored []byte) (bool, error) {
		r := codec.NewReader(slices.Clone(stored))
		items = append(items, replication.ReadItems(&r)...)
		return true, r.Err()
	}))
	return items, p.machine.note.mark
}

func (p *port) Enqueue(items []replication.Item, mark kv.Version) {
	batch := p.writes()
	for i := range items {
		batch.Set(queueKey(&items[i]), replication.AppendItems(make([]byte, 0, items[i].Size()), items[i]))
	}
	p.note.mark = max(p.note.mark, mark)
}

func (p *port) Dequeue(item replication.Item) { p.writes().Delete(queueKey(&item)) }

func (p *port) Send(to lut.Member, body []byte) {
	p.out.Sent = append(p.out.Sent, raft.DataMessage{Peer: to, View: p.view.Number, Body: body})
}

func (p *port) SendSynced(to lut.Member, body []byte) {
	p.out.SentWhenSynced = append(p.out.SentWhenSynced, raft.DataMessage{Peer: to, View: p.view.Number, Body: body})
}

func (p *port) Finish(call replication.Call, result op.Result) {
	if p.fault != nil {
		result = op.Failed(errFaulted)
	}
	call.Finish(result)
}

func (p *port) FinishSynced(call replication.Call, result op.Result) {
	p.finished = append(p.finished, finished{call, result})
}

func (p *port) Up(host kv.HostID) bool { return p.machine.set.scheduler.Up(p.view.Descriptor, host) }
func (p *port) Now() int64             { return p.machine.set.scheduler.Now().UnixNano() }
func (p *port) Alert()                 { p.alerted = true }
func (p *port) LogEvent(what string)   { p.machine.set.log.Debug(what, "log", p.view.Log) }
