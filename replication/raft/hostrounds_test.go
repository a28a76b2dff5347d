package raft

import (
	"slices"
	"sync"
	"testing"

	"github.com/caracal-kv/caracal/internal/level"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

// runWithCounts runs a story on a quiesced group whose leader has kept a reading for each voter, and in
// which "k" is "old".
func runWithCounts(t *testing.T, story func(c *cluster, h1, h2, h3 *host)) {
	run(t, func(c *cluster, h1, h2, h3 *host) {
		h1.write("k", "old")
		h1.get("k")
		c.tick(2 * idleTicks)
		if len(h1.group.reads.kept) != 2 || h1.group.quiescence.awake() {
			c.t.Fatalf("the leader has kept %v, and is awake: %v", h1.group.reads.kept, h1.group.quiescence.awake())
		}
		c.sent = nil
		story(c, h1, h2, h3)
	})
}

func TestTheMessagesOfReadsDoNotGrowWithTheGroups(t *testing.T) {
	for _, count := range []int{30, 300} {
		run(t, func(c *cluster, _, _, _ *host) {
			groups := c.addGroups(count)
			readAll := func() {
				var calls []*fakeCall
				for _, g := range groups {
					calls = append(calls, &fakeCall{t: c.t, op: op.Op{Kind: op.Get, Key: []byte("k")}})
					g.Submit(calls[len(calls)-1])
				}
				c.settle()
				for _, call := range calls {
					call.wantValue("")
				}
			}
			readAll()
			c.tick(2 * idleTicks)
			c.sent = nil

			// With each of two hosts, the first group begins a round and all others share the next.
			readAll()
			c.tick(2 * heartbeatTicks)
			c.wantSent(4, ofKind(termCountRequest))
			c.wantSent(8, anything)
		})
	}
}

func TestADeposedLeaderIsNotConfirmedByTheHosts(t *testing.T) {
	runWithCounts(t, func(c *cluster, h1, h2, _ *host) {
		c.setDown(h1, true)
		h2.write("k", "new")

		h1.isolated = false
		get := h1.get("k")
		c.settle()
		c.wantSent(2, ofKind(termCountAnswer))
		get.wantWaiting()

		c.tick(heartbeatTicks)
		get.wantError(op.ErrMisrouted)
	})
}

func TestAHostThatHasRestartedDoesNotConfirmWithItsOldCount(t *testing.T) {
	runWithCounts(t, func(c *cluster, h1, h2, h3 *host) {
		kept := h2.scheduler.hostRounds.termCount()
		h1.isolated = true
		h1.down = true
		h2.crash()
		h3.crash()
		c.settle()
		h2.write("k", "new")
		if now := h2.scheduler.hostRounds.termCount(); now.count != kept.count {
			c.t.Fatalf("the count was %d and is %d, so the incarnation is not what tells them apart", kept.count, now.count)
		}

		h1.isolated = false
		get := h1.get("k")
		c.settle()
		get.wantWaiting()
	})
}

func TestAHostDoesNotConfirmForAReplicaThatHasStopped(t *testing.T) {
	runWithCounts(t, func(c *cluster, h1, h2, h3 *host) {
		h2.group.Stop()
		h3.group.Stop()
		get := h1.get("k")
		c.settle()
		get.wantWaiting()
	})
}

func TestAReadIsNotConfirmedByARoundThatBeganBeforeIt(t *testing.T) {
	runWithCounts(t, func(c *cluster, h1, h2, _ *host) {
		// Another group of the same hosts begins rounds, whose answers are slow.
		other := c.addGroups(1)[0]
		for _, g := range []*Group{other, h1.group, other} {
			c.settle()
			g.Submit(&fakeCall{t: c.t, op: op.Op{Kind: op.Get, Key: []byte("k")}})
			h1.scheduler.Tick()
			h1.work()
		}
		c.deliver(ofKind(termCountRequest))
		slow := c.intercept(ofKind(termCountAnswer))
		c.inFlight = nil

		c.setDown(h1, true)
		h2.write("k", "new")
		get := h1.get("k")
		c.arrive(slow)
		c.arrive(slow)
		get.wantWaiting()
	})
}

func TestAnAnswerFromBeforeTheLeadersRestartDoesNotCount(t *testing.T) {
	runWithCounts(t, func(c *cluster, h1, _, _ *host) {
		h1.get("k")
		c.deliver(ofKind(termCountRequest))
		slow := c.intercept(ofKind(termCountAnswer))

		h1.crash()
		c.settle()
		h1.get("k")
		c.tick(1)
		get := h1.get("k")
		request := c.intercept(ofKind(termCountRequest))[0]
		if request.message.round != slow[0].message.round {
			c.t.Fatal("the two rounds have different numbers, so the incarnation is not what tells them apart")
		}
		for _, p := range slow {
			p.message.termCount = c.hosts[p.from-1].scheduler.hostRounds.termCount()
		}
		c.arrive(slow)
		get.wantWaiting()
	})
}

func TestAnotherGroupsElectionCostsOneRoundOfTheGroupsOwn(t *testing.T) {
	runWithCounts(t, func(c *cluster, h1, _, _ *host) {
		c.addGroups(1)
		for _, wantsOwnRound := range []bool{true, false, false} {
			c.sent = nil
			get := h1.get("k")
			c.settle()
			get.wantValue("old")
			if slices.ContainsFunc(c.sent, ofKind(readIndexRequest)) != wantsOwnRound {
				c.t.Fatalf("the group should have run a round of its own: %v", wantsOwnRound)
			}
		}
	})
}

func TestAQuiescedLeaderThatIsCutOffStepsDownForARead(t *testing.T) {
	runWithCounts(t, func(c *cluster, h1, _, _ *host) {
		h1.isolated = true
		get := h1.get("k")
		c.tick(3 * electionTicks)
		get.wantError(op.ErrMisrouted)
	})
}

func TestOverASlowLinkTheHostsComeToConfirmReadsAgain(t *testing.T) {
	runWithCounts(t, func(c *cluster, h1, _, _ *host) {
		const roundTripTicks = 3
		for range maxExpectedTicks {
			c.tick(2 * idleTicks)
			c.sent = nil
			get := h1.get("k")
			for range roundTripTicks {
				h1.scheduler.Tick()
				h1.work()
			}
			c.settle()
			get.wantValue("old")
		}
		c.wantSent(0, ofKind(readIndexRequest))
	})
}

func TestAtTheFirstLevelNoCountIsSent(t *testing.T) {
	run(t, func(c *cluster, h1, _, _ *host) {
		c.table.RaisedTo = level.First
		for range 2 {
			h1.get("k")
			c.settle()
		}
		c.wantSent(0, ofKind(termCountRequest))
		c.wantSent(0, func(p packet) bool { return p.message.termCount != termCount{} })
	})
}

// ackCollector is the Peers of a voter whose acknowledgements a test looks at.
type ackCollector struct {
	Peers
	last *Message
}

func (a *ackCollector) Send(_ kv.HostID, m *Message) bool {
	a.last = m
	return true
}

// A leader of term T keeps the count that came with an acknowledgement. Once the voter has published a
// later term, its host must have another count, however the two goroutines have met.
func TestACountThatALeaderKeepsIsFromBeforeTheVotersNextTerm(t *testing.T) {
	const terms = 20_000
	table := lut.Empty()
	table.RaisedTo = level.Highest
	acks := new(ackCollector)
	options := &Options{Peers: acks, Table: func() *lut.Table { return table }}
	voter := &reads{replica: &replica{host: options}, hosts: &hostRounds{host: options}}
	voter.publishTerm(1)

	// countIn has the host's count once each term is published.
	countIn := make([]uint64, terms+1)
	var raising sync.WaitGroup
	raising.Go(func() {
		for term := uint64(2); term <= terms; term++ {
			voter.publishTerm(term)
			countIn[term] = voter.hosts.termCount().count
		}
	})
	var kept []*Message
	for term := uint64(1); term < terms; term = voter.publishedTerm.Load() {
		acks.last = nil
		voter.answerRequest(&Message{term: term})
		isNews := acks.last != nil && (len(kept) == 0 || acks.last.termCount != kept[len(kept)-1].termCount || term != kept[len(kept)-1].term)
		if isNews {
			kept = append(kept, acks.last)
		}
	}
	raising.Wait()
	for _, ack := range kept {
		if ack.termCount.count >= countIn[ack.term+1] {
			t.Fatalf("the leader of term %d keeps the count %d, which the host still has in the next term", ack.term, ack.termCount.count)
		}
	}
}
