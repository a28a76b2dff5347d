package raft

import (
	"slices"
	"time"

	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/replication"
)

const (
	// An entry takes writes until it has this size.
	fullEntryBytes = 512 << 10
	// maxAmplifyingOps bounds the operations in an entry that are small themselves, but that may
	// write or return the largest value.
	maxAmplifyingOps = 8
	// Users' writes are not proposed while maxOpenEntries are open. Writes that come meanwhile
	// share the next entry.
	maxOpenEntries = 4
)

var errLeadershipLost = kv.ErrOutcomeUnknown.Withf("the partition changed leader while the write was under way")

// proposals has the calls on their way through a leader's log. A call is first queued. It is
// then proposed as part of an entry, which is open until it is applied.
//
// Invariant: open lists, in the log's order, exactly those entries of the leader's term that
// have operations and are not yet applied. That holds because a leader is the only author of
// its term's entries. So an applied entry finds its calls at the front, and needs no id.
type proposals struct {
	replica    *replica
	leadership *leadership
	pacer      *pacer

	// queued has users' calls, and queuedInternal the operations that hosts make themselves.
	queued, queuedInternal []replication.Call
	open                   []openEntry
	openBytes              int
	// reconfiguring is set while a reconfiguration command is open.
	reconfiguring bool
	// allowance is the backpressure allowance: the bytes that may be proposed in this tick
	// even if the partition has no room.
	allowance int
	// pacedTicks counts the ticks for which the pacer has held the next entry back. paced says that it has.
	pacedTicks int
	paced      bool
}

type openEntry struct {
	calls []replication.Call
	bytes int
	// admitted says that the entry is large, and counts with the pacer.
	admitted bool
}

// add queues a call that may share its entry with others.
func (p *proposals) add(call replication.Call) { p.queued = append(p.queued, call) }

// addInternal queues an operation of a host, which gets an entry of its own.
func (p *proposals) addInternal(call replication.Call) {
	p.queuedInternal = append(p.queuedInternal, call)
}

func (p *proposals) hasQueued() bool { return len(p.queued)+len(p.queuedInternal) > 0 }

func (p *proposals) hasCalls() bool { return p.hasQueued() || len(p.open) > 0 }

// hasInternal reports whether an internal operation is queued or open. Another host may be
// waiting to see such an operation applied.
func (p *proposals) hasInternal() bool {
	return len(p.queuedInternal) > 0 ||
		slices.ContainsFunc(p.open, func(entry openEntry) bool { return entry.calls[0].Op().Kind.Internal() })
}

// tick is called at each tick of a leader.
func (p *proposals) tick() {
	if p.paced {
		p.pacedTicks++
	}
	_, bytesPerSecond := p.replica.machine.Room()
	p.allowance = int(bytesPerSecond / int64(time.Second/tickInterval))
}

// propose gives the library as many of the queued calls as may be proposed now.
func (p *proposals) propose() {
	if !p.hasQueued() {
		return
	}
	if p.replica.transferringLeadership() {
		return // the calls wait for the next leader, or for the transfer to fail
	}
	// Users' writes may be waiting for an internal operation, such as a split, to make room.
	p.proposeInternal()
	p.proposeBatches()
}

func (p *proposals) proposeInternal() {
	for len(p.queuedInternal) > 0 {
		call := p.queuedInternal[0]
		reconfigures := call.Op().Kind == op.Reconfigure
		var change *pb.ConfChangeV2
		if reconfigures {
			// Only with all earlier commands applied is the descriptor the one that this
			// command will meet.
			if p.reconfiguring || !p.leadership.established() {
				return
			}
			next, refusal := p.replica.machine.CheckReconfiguration(call.Op(), p.leadership.current)
			if next != nil {
				change = confChange(p.replica.descriptor(), next)
			} else if refusal != nil {
				p.queuedInternal = dropFront(p.queuedInternal, 1)
				call.Finish(op.Failed(refusal))
				continue
			}
		}
		if err := p.proposeEntry([]replication.Call{call}, call.Op().Size(), change); err != nil {
			return
		}
		p.queuedInternal = dropFront(p.queuedInternal, 1)
		if reconfigures {
			p.reconfiguring = true
		}
	}
}

func (p *proposals) proposeBatches() {
	for len(p.queued) > 0 && len(p.open) < maxOpenEntries {
		count, size := p.nextBatch()
		if count == 0 {
			return
		}
		large := size > largeEntryBytes
		if large && !p.admitLarge(size) {
			return
		}
		if err := p.proposeEntry(p.queued[:count:count], size, nil); err != nil {
			if large {
				p.pacer.finish()
			}
			return
		}
		p.open[len(p.open)-1].admitted = large
		p.allowance = 0
		p.queued = p.queued[count:]
		if len(p.queued) == 0 {
			p.queued = nil
		}
	}
}

func (p *proposals) admitLarge(size int) bool {
	admitted := p.pacer.admit(p.replica.descriptor().Schema(), size, p.pacedTicks >= maxPacedTicks)
	p.paced = !admitted
	if admitted {
		p.pacedTicks = 0
	}
	return admitted
}

// nextBatch returns how many of the queued calls go into the next entry, and their size.
func (p *proposals) nextBatch() (count, size int) {
	room, _ := p.replica.machine.Room()
	room = max(room-int64(p.openBytes), int64(p.allowance))
	room = min(room, fullEntryBytes)
	amplifying := 0
	for count < len(p.queued) && int64(size) < room && amplifying < maxAmplifyingOps {
		o := p.queued[count].Op()
		count++
		size += o.Size()
		if o.Kind == op.Append || o.Kind == op.Get || o.Kind == op.Scan {
			amplifying++
		}
	}
	return count, size
}

// proposeEntry proposes the calls as one entry, which is a configuration change unless change is
// nil. An error says that the library has dropped the entry, and the calls then stay queued.
func (p *proposals) proposeEntry(calls []replication.Call, size int, change *pb.ConfChangeV2) error {
	host := p.replica.host
	data := encodeEntry(host.Table().Level(), host.Now().UnixNano(), calls, size)
	var err error
	if change == nil {
		err = p.replica.node.Propose(data)
	} else {
		change.Context = data
		err = p.replica.node.ProposeConfChange(change)
	}
	if err != nil {
		return err
	}
	p.open = append(p.open, openEntry{calls: calls, bytes: size})
	p.openBytes += size
	return nil
}

// finishOldest finishes the calls of the oldest open entry, which has just been applied.
func (p *proposals) finishOldest(applied *replication.Entry) {
	oldest := p.open[0]
	p.open = dropFront(p.open, 1)
	p.openBytes -= oldest.bytes
	if oldest.admitted {
		p.pacer.finish()
	}
	if applied.Ops[0].Kind == op.Reconfigure {
		p.reconfiguring = false
	}
	for i, call := range oldest.calls {
		call.Finish(applied.Results[i])
	}
}

// releaseBuffers frees the memory of a group that is quiesced.
func (p *proposals) releaseBuffers() {
	p.open = shrink(p.open)
	p.queuedInternal = shrink(p.queuedInternal)
}

// rejectOutside finishes, as misrouted, the queued calls of users whose keys the partition no
// longer owns.
func (p *proposals) rejectOutside(owned kv.Range) {
	var misrouted []replication.Call
	p.queued = slices.DeleteFunc(p.queued, func(call replication.Call) bool {
		outside := !owned.Contains(call.Op().RoutingKey())
		if outside {
			misrouted = append(misrouted, call)
		}
		return outside
	})
	finishAll(misrouted, op.ErrMisrouted)
}

// abandon finishes all calls of a replica that does not lead. The next leader may yet commit an
// open entry, so its outcome is unknown. A queued call is in no log, and may be tried elsewhere.
func (p *proposals) abandon() {
	abandoned := *p
	*p = proposals{replica: p.replica, leadership: p.leadership, pacer: p.pacer}
	for _, entry := range abandoned.open {
		p.replica.debug("lost leadership with an entry open")
		finishAll(entry.calls, errLeadershipLost)
		if entry.admitted {
			p.pacer.finish()
		}
	}
	finishAll(abandoned.queued, op.ErrMisrouted)
	finishAll(abandoned.queuedInternal, op.ErrMisrouted)
}
