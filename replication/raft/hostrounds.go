package raft

import (
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

const maxExpectedTicks = 5

// termCount is a reading of a host's term counter. The zero value is no reading.
type termCount struct{ incarnation, count uint64 }

// hostRounds confirms reads once for a pair of hosts, however many groups the two share.
//
// Goal. With many partitions, nearly every read would have a ReadIndex request and an acknowledgement
// to itself. But terms seldom change, so a host can answer for all its replicas at once that none of
// their terms has changed. No clock has a part in that.
//
// Each host has a *term counter* in memory: its incarnation, and a count.
//
// Invariants:
//
//   - When a replica's term rises or the replica stops, it publishes that, then raises the counter,
//     and only then lets a vote or an acknowledgement of entries leave (reads.publishTerm).
//   - A replica that acknowledges a ReadIndex request loads the counter, then its term, and sends the
//     counter along (reads.answerRequest). The leader keeps that reading while its own term lasts.
//
// So if the host later gives the same reading, the replica has sent nothing in a later term, and the
// host's answer is worth the replica's own acknowledgement. Either order reversed would let a leader
// keep a reading that was taken after the counter rose for a term that the leader does not know of.
//
// Steps:
//
//  1. A leader that has kept a reading for a voter does not send that voter a ReadIndex request. It
//     waits for the next round with the voter's host, which begins at once unless a round is open.
//  2. The other host answers with its counter, on the goroutine that receives the request.
//  3. Each waiter whose reading matches counts the voter. Any other waiter is told to ask the voters
//     themselves, which renews its readings.
//  4. A round that takes a whole tick longer than the last is given up, and all who wait for that host
//     are told the same.
//
// A waiter joins only a round that has yet to begin, as a read must not be confirmed by an answer
// that was sent before the read came.
type hostRounds struct {
	host *Options
	// count is this host's term counter, without its incarnation. It is never zero.
	count atomic.Uint64
	// ticks counts the host's ticks, which go on while its groups are quiesced.
	ticks atomic.Int64

	mu    sync.Mutex
	peers map[kv.HostID]*peerRounds
}

// peerRounds is the rounds with one other host. A round is open if confirming is not empty.
type peerRounds struct {
	round   uint64
	begunAt int64
	// expectedTicks is how long a round should take. It rises with each round that is given up, in case the link is slow.
	expectedTicks       int64
	waiting, confirming []hostWaiter
}

// hostWaiter is a group's round of reads that waits for a voter's host.
type hostWaiter struct {
	inbox *inbox
	voter lut.ReplicaID
	// term and round are the group's.
	term, round uint64
	kept        termCount
}

// hostAnswer is what a group is told of a hostWaiter.
type hostAnswer struct {
	voter       lut.ReplicaID
	term, round uint64
	// unchanged says that the host has answered with the reading that the group had kept.
	unchanged bool
}

func (w hostWaiter) tell(unchanged bool) {
	answer := hostAnswer{voter: w.voter, term: w.term, round: w.round, unchanged: unchanged}
	w.inbox.post(func(in *events) { in.hostAnswers = append(in.hostAnswers, answer) })
}

func (h *hostRounds) termCount() termCount {
	return termCount{incarnation: h.host.Incarnation, count: h.count.Load()}
}

func (h *hostRounds) raiseTermCount() { h.count.Add(1) }

// await is step 1.
func (h *hostRounds) await(peer kv.HostID, waiter hostWaiter) {
	h.mu.Lock()
	p := h.peers[peer]
	if p == nil {
		p = new(peerRounds)
		h.peers[peer] = p
	}
	p.waiting = append(p.waiting, waiter)
	request := h.maybeBegin(p)
	h.mu.Unlock()
	if request != nil {
		h.host.Peers.Send(peer, request)
	}
}

// maybeBegin begins a round if one is wanted and none is open, and returns its request or nil.
// h.mu must be held.
func (h *hostRounds) maybeBegin(p *peerRounds) *Message {
	if len(p.confirming) > 0 || len(p.waiting) == 0 {
		return nil
	}
	p.confirming, p.waiting = p.waiting, p.confirming
	p.round++
	p.begunAt = h.ticks.Load()
	// Rounds are numbered anew after a restart, so the request also has this host's incarnation.
	return &Message{kind: termCountRequest, term: h.host.Incarnation, round: p.round}
}

// answer is step 2.
func (h *hostRounds) answer(request *Message) {
	answer := request.reply(termCountAnswer)
	answer.termCount = h.termCount()
	h.host.Peers.Send(request.host, answer)
}

// noteAnswer is step 3.
func (h *hostRounds) noteAnswer(answer *Message) {
	h.mu.Lock()
	p := h.peers[answer.host]
	if p == nil || answer.round != p.round || answer.term != h.host.Incarnation {
		h.mu.Unlock()
		return
	}
	p.expectedTicks = min(h.ticks.Load()-p.begunAt, maxExpectedTicks)
	for _, waiter := range p.confirming {
		waiter.tell(waiter.kept == answer.termCount)
	}
	p.confirming = slices.Delete(p.confirming, 0, len(p.confirming))
	request := h.maybeBegin(p)
	h.mu.Unlock()
	if request != nil {
		h.host.Peers.Send(answer.host, request)
	}
}

// tick is step 4.
func (h *hostRounds) tick() {
	now := h.ticks.Add(1)
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, peer := range slices.Sorted(maps.Keys(h.peers)) {
		p := h.peers[peer]
		if len(p.confirming) == 0 || now-p.begunAt < p.expectedTicks+2 {
			continue
		}
		for _, waiter := range slices.Concat(p.confirming, p.waiting) {
			waiter.tell(false)
		}
		p.expectedTicks = min(p.expectedTicks+1, maxExpectedTicks)
		p.confirming = nil
		p.waiting = nil
	}
}
