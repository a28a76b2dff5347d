package raft

import (
	"math"
	"slices"
	"sync/atomic"

	"github.com/caracal-kv/caracal/internal/level"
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
// also asks all voters that are up, to find the quickest.
//
// From level 2 on, most rounds ask the voters' hosts, together with all other groups: see hostRounds. Such a
// round leaves the group quiesced. A leader's first round has messages of its own, and so has its first after
// any replica on a voter's host has changed its term or stopped. That round wakes the group, so that it is
// repeated, and so that a leader which is cut off steps down.
type reads struct {
	replica    *replica
	log        *diskLog
	leadership *leadership
	quiescence *quiescence
	// proposals takes the reads that turn out to need the log.
	proposals *proposals
	inbox     *inbox
	hosts     *hostRounds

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
	// askedAllAt is the host's last tick in which every voter was asked.
	askedAllAt int64
	// kept has the readings of term counters that came with acknowledgements in this term.
	kept []keptCount
}

type keptCount struct {
	voter lut.ReplicaID
	termCount
}

func (r *reads) add(call replication.Call) { r.waiting = append(r.waiting, call) }

func (r *reads) hasCalls() bool { return len(r.waiting)+len(r.confirming) > 0 }

// publishTerm sets the term by which answerRequest goes. hostRounds says why the order matters.
func (r *reads) publishTerm(term uint64) {
	if term != r.publishedTerm.Load() {
		r.publishedTerm.Store(term)
		r.hosts.raiseTermCount()
	}
}

// publishStopped makes the replica acknowledge nothing more, by itself or through its host.
func (r *reads) publishStopped() { r.publishTerm(math.MaxUint64) }

// answerRequest is a voter's part in a round. Any goroutine may call it.
func (r *reads) answerRequest(request *Message) {
	count := r.hosts.termCount()
	term := r.publishedTerm.Load()
	if term > request.term {
		return
	}
	ack := request.reply(readIndexAck)
	if r.replica.host.Table().Level() >= level.Second {
		ack.termCount = count
	}
	r.replica.host.Peers.Send(request.host, ack)
}

// noteAck takes a voter's own acknowledgement.
func (r *reads) noteAck(ack *Message) {
	if ack.term != r.leadership.term {
		return
	}
	r.forgetCount(ack.from)
	if ack.termCount != (termCount{}) {
		r.kept = append(r.kept, keptCount{voter: ack.from, termCount: ack.termCount})
	}
	if ack.round == r.round {
		r.countVoter(ack.from)
	}
}

// noteHostAnswer takes the outcome of a round with a voter's host.
func (r *reads) noteHostAnswer(answer hostAnswer) {
	if answer.term != r.leadership.term {
		return
	}
	forOpenRound := answer.round == r.round
	if !answer.unchanged {
		r.forgetCount(answer.voter)
	}
	switch {
	case forOpenRound && answer.unchanged:
		r.countVoter(answer.voter)
	case forOpenRound && !r.confirmed():
		r.repeatRequests()
	}
}

func (r *reads) forgetCount(voter lut.ReplicaID) {
	r.kept = slices.DeleteFunc(r.kept, func(kept keptCount) bool { return kept.voter == voter })
}

// countVoter counts a voter for the open round. It ignores those that come after a
// majority, so that acked ends up as the quickest majority.
func (r *reads) countVoter(voter lut.ReplicaID) {
	if !slices.Contains(r.acked, voter) && !r.confirmed() {
		r.acked = append(r.acked, voter)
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

	d := r.replica.descriptor()
	now := r.hosts.ticks.Load()
	toAsk := r.wasQuick
	if r.askedAllAt != now || !d.Quorum(r.wasQuick) {
		r.askedAllAt = now
		toAsk = func(voter lut.Member) bool { return r.replica.up(voter.Host) }
	}
	if !d.Quorum(toAsk) {
		r.repeatRequests()
		return
	}
	for _, member := range d.Members {
		if r.awaits(member) && toAsk(member) {
			r.ask(member)
		}
	}
}

func (r *reads) confirmed() bool { return r.replica.descriptor().Quorum(r.hasAcked) }

func (r *reads) hasAcked(m lut.Member) bool { return slices.Contains(r.acked, m.Replica) }

func (r *reads) wasQuick(m lut.Member) bool { return slices.Contains(r.quickest, m.Replica) }

// awaits reports whether a member is a voter that has yet to acknowledge the open round.
func (r *reads) awaits(m lut.Member) bool { return m.Role != lut.Learner && !r.hasAcked(m) }

// ask asks a voter's host if a reading is kept for the voter, and else the voter itself.
func (r *reads) ask(voter lut.Member) {
	for _, kept := range r.kept {
		if kept.voter == voter.Replica {
			r.hosts.await(voter.Host, hostWaiter{
				inbox: r.inbox, voter: voter.Replica, term: r.leadership.term, round: r.round, kept: kept.termCount,
			})
			return
		}
	}
	r.sendRequest(voter)
}

func (r *reads) sendRequest(voter lut.Member) {
	r.quiescence.keepAwake()
	r.replica.host.Peers.Send(voter.Host, &Message{
		log: r.replica.logID, kind: readIndexRequest, from: r.replica.id, to: voter.Replica,
		term: r.leadership.term, round: r.round,
	})
}

// repeatRequests asks all voters themselves about a round that is still open.
func (r *reads) repeatRequests() {
	if len(r.confirming) == 0 {
		return
	}
	for _, member := range r.replica.descriptor().Members {
		if r.awaits(member) {
			r.sendRequest(member)
		}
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
			r.quiescence.keepAwake()
			r.proposals.add(call)
		}
	}
	return nil
}

// releaseBuffers frees the memory of a group that is quiesced. The two slices would otherwise keep
// the capacity of the largest round.
func (r *reads) releaseBuffers() {
	const smallCapacity = 4
	if !r.hasCalls() && cap(r.waiting)+cap(r.confirming) > smallCapacity {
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
	r.kept = nil
}
