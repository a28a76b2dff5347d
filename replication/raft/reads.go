package raft

import (
	"slices"
	"sync/atomic"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication"
)

// reads serves linearizable reads at the leader, without writing to the log. It is Raft's
// ReadIndex, with messages of its own in place of heartbeats.
//
// A read must see every write that was acknowledged before the read came. A leader that simply
// read its own state would fail in two ways. It may have been deposed without knowing, and if
// it is new, it may not yet have applied all that its predecessor committed. A lease would cure
// the first, but only as long as clocks behave.
//
// The steps of a round:
//
//  1. The leader waits until it has applied an entry of its own term.
//  2. It takes all waiting reads, notes its commit index as the read index, and sends the
//     voters a ReadIndex request with its term and the round's number.
//  3. A voter acknowledges unless it has reached a later term.
//  4. Once a majority has acknowledged and the read index is applied, the leader serves the
//     reads. A later leader needs a vote from that majority, so no later leader was elected
//     before the round began.
//
// Invariants:
//
//   - One round is open at a time, and it covers only reads that came before it began.
//   - An acknowledgement counts only for the term and the round that it names. An older
//     acknowledgement may have been sent before the voter elected another leader.
//   - A replica publishes a term before any vote or acknowledgement of entries in that term
//     can leave it (Group.persist).
//
// The last invariant lets a voter's host answer from the published term, on the goroutine that
// receives the request. The voter's group needs no turn, and can stay quiesced. The library's
// own ReadIndex would cost every follower a turn for every round.
//
// A round asks only the majority that answered first in the last round, which halves the
// messages of three replicas. If the round is still open at the next tick, it asks all voters,
// because a voter may have failed or a message have been lost. The first round of each tick
// also asks all voters, to find the quickest.
type reads struct {
	replica    *replica
	log        *diskLog
	leadership *leadership
	// proposals takes the reads that turn out to need the log.
	proposals *proposals

	publishedTerm atomic.Uint64

	// waiting has the reads for the next round, and confirming those of the open round.
	waiting, confirming []replication.Call
	round               uint64
	// readIndex must be applied before the open round is served. It is the commit index and not
	// the applied index, as followers may have acted on all that is committed, such as a split.
	readIndex uint64
	// acked has the voters that have acknowledged the open round.
	acked []lut.ReplicaID
	// quickest is the majority that confirmed the last round.
	quickest []lut.ReplicaID
	// askedAllAt is the last tick in which every voter was asked.
	askedAllAt int
}

func (r *reads) add(call replication.Call) { r.waiting = append(r.waiting, call) }

func (r *reads) hasCalls() bool { return len(r.waiting)+len(r.confirming) > 0 }

// publishTerm sets the term by which answerRequest goes.
func (r *reads) publishTerm(term uint64) { r.publishedTerm.Store(term) }

// answerRequest is a voter's part in a round. Any goroutine may call it.
func (r *reads) answerRequest(request *Message) {
	if r.publishedTerm.Load() <= request.term {
		r.replica.host.Peers.Send(request.host, request.reply(readIndexAck))
	}
}

// noteAck counts an acknowledgement of the open round. It ignores those that come after a
// majority, so that acked ends up as the quickest majority.
func (r *reads) noteAck(ack *Message) {
	if ack.term != r.leadership.term || ack.round != r.round {
		return
	}
	if !slices.Contains(r.acked, ack.from) && !r.confirmed() {
		r.acked = append(r.acked, ack.from)
	}
}

// advance serves the open round if it can, and begins the next.
func (r *reads) advance() error {
	for r.leadership.established() && r.hasCalls() {
		if len(r.confirming) == 0 {
			r.beginRound()
		}
		if r.replica.machine.Applied().Index < r.readIndex || !r.confirmed() {
			break
		}
		r.quickest = append(r.quickest[:0], r.acked...)
		if err := r.serve(); err != nil {
			return err
		}
	}
	return nil
}

func (r *reads) beginRound() {
	r.confirming, r.waiting = r.waiting, r.confirming
	r.round++
	r.readIndex = r.log.commit()
	r.acked = append(r.acked[:0], r.replica.id)
	firstOfTick := r.askedAllAt != r.replica.ticks
	askAll := firstOfTick || !r.replica.descriptor().Quorum(r.wasQuick)
	r.sendRequests(askAll)
}

func (r *reads) confirmed() bool { return r.replica.descriptor().Quorum(r.hasAcked) }

func (r *reads) hasAcked(m lut.Member) bool { return slices.Contains(r.acked, m.Replica) }

func (r *reads) wasQuick(m lut.Member) bool { return slices.Contains(r.quickest, m.Replica) }

// sendRequests asks the voters that have yet to acknowledge: all, or only the quickest.
func (r *reads) sendRequests(askAll bool) {
	if askAll {
		r.askedAllAt = r.replica.ticks
	}
	for _, member := range r.replica.descriptor().Members {
		if member.Role == lut.Learner || r.hasAcked(member) {
			continue
		}
		if askAll || r.wasQuick(member) {
			r.replica.host.Peers.Send(member.Host, &Message{
				log: r.replica.logID, kind: readIndexRequest, from: r.replica.id, to: member.Replica,
				term: r.leadership.term, round: r.round,
			})
		}
	}
}

// repeatRequests asks all voters about a round that is still open at a tick.
func (r *reads) repeatRequests() {
	if len(r.confirming) > 0 {
		r.sendRequests(true)
	}
}

// serve has the machine evaluate the reads of a confirmed round.
func (r *reads) serve() error {
	now := r.replica.host.Now().UnixNano()
	calls := r.confirming
	r.confirming = calls[:0]
	defer clear(calls)
	for i, call := range calls {
		finished, err := r.replica.machine.Read(call, now)
		if err != nil {
			finishAll(calls[i:], op.ErrMisrouted)
			return err
		}
		if !finished {
			r.proposals.add(call)
		}
	}
	return nil
}

// releaseBuffers frees the memory of a group that quiesces. The two slices would otherwise keep
// the capacity of the largest round.
func (r *reads) releaseBuffers() {
	if !r.hasCalls() {
		r.waiting = nil
		r.confirming = nil
	}
}

// abandon finishes all reads as misrouted. The round's number stays, so it is never used twice.
func (r *reads) abandon() {
	finishAll(r.waiting, op.ErrMisrouted)
	finishAll(r.confirming, op.ErrMisrouted)
	r.waiting = nil
	r.confirming = nil
	r.readIndex = 0
	r.acked = nil
	r.quickest = nil
	r.askedAllAt = 0
}
