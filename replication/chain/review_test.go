package chain

import (
	"slices"
	"testing"

	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication"
)

// A write that is stable in a chain of two has two copies, whatever --acks is. It may be
// a cell on the tail and still queued on the head, where no sync finds it.
func TestAShortChainCannotSpareAllItsLinks(t *testing.T) {
	d := lut.NewDescriptor(2, kv.Range{}, []kv.HostID{1, 2, 3, 4, 5})
	d.Rules = &kv.Rules{Replication: kv.Chain, Acks: 3}
	view := &replication.View{Descriptor: &d, ViewState: replication.ViewState{Chain: replication.ChainConfig{Hosts: []kv.HostID{1, 2}, Acks: 3}}}
	review := func(statuses ...replication.ReplicaStatus) replication.Assessment {
		for i := range statuses {
			statuses[i].Member = d.Members[i]
		}
		assessment := Protocol{}.Review(view, statuses)
		if assessment.Chain != nil {
			view.Chain = *assessment.Chain
		}
		return assessment
	}
	inSync := replication.ReplicaStatus{Answered: true}
	backfilling := replication.ReplicaStatus{Answered: true, Backfilling: true}
	settled := replication.ReplicaStatus{Answered: true, Settled: true}
	gone := replication.ReplicaStatus{Removed: true}

	review(inSync, settled, backfilling, backfilling, backfilling)
	if assessment := review(inSync, gone, backfilling, backfilling, backfilling); assessment.Lost || !slices.Equal(view.Chain.Hosts, []kv.HostID{1, 3, 4, 5}) {
		t.Fatalf("with the head left the assessment is %+v, and the chain configuration %+v", assessment, view.Chain)
	}
	// The others are backfilled with the head's cells, and it goes before it has passed on its queue.
	if assessment := review(gone, gone, inSync, inSync, inSync); !assessment.Lost {
		t.Errorf("both links are gone, and the chain configuration is %+v with nothing lost", view.Chain)
	}
}

// So it is when a host is stopping: it still answers, and the others count it as down.
func TestAChainLeavesOutAHeadThatTheOthersCannotReach(t *testing.T) {
	for acks, want := range map[int][]kv.HostID{2: {2, 3}, 1: {1}} {
		d := lut.NewDescriptor(2, kv.Range{}, []kv.HostID{1, 2, 3})
		d.Rules = &kv.Rules{Replication: kv.Chain, Acks: acks}
		view := &replication.View{Descriptor: &d, ViewState: replication.ViewState{Chain: replication.ChainConfig{Hosts: d.Hosts(), Acks: acks}}}
		statuses := []replication.ReplicaStatus{{Gathered: true}, {Down: []kv.HostID{1}}, {Down: []kv.HostID{1}}}
		for i := range statuses {
			statuses[i].Member = d.Members[i]
			statuses[i].Answered = true
			statuses[i].Settled = true
		}
		if assessment := (Protocol{}).Review(view, statuses); assessment.Lost || assessment.Chain == nil || !slices.Equal(assessment.Chain.Active(), want) {
			t.Errorf("with --acks %d the assessment is %+v, with %+v", acks, assessment, assessment.Chain)
		}
	}
}

// Hosts 1 and 3 have the newest writes. Host 1 has answered and stopped, and only host 3 knows yet.
func TestAChainLeavesOutTheSuspectAndNotItsAccuser(t *testing.T) {
	for _, c := range []struct{ downFor1, want []kv.HostID }{{nil, []kv.HostID{2, 3}}, {[]kv.HostID{3}, []kv.HostID{1, 2}}} {
		d := lut.NewDescriptor(2, kv.Range{}, []kv.HostID{1, 2, 3})
		d.Rules = &kv.Rules{Replication: kv.Chain, Acks: 2}
		view := &replication.View{Descriptor: &d, ViewState: replication.ViewState{Chain: replication.ChainConfig{Hosts: []kv.HostID{3, 1, 2}, Acks: 2, Spare: 1}}}
		statuses := []replication.ReplicaStatus{{Down: c.downFor1}, {}, {Down: []kv.HostID{1}}}
		for i := range statuses {
			statuses[i].Member = d.Members[i]
			statuses[i].Answered = true
		}
		if assessment := (Protocol{}).Review(view, statuses); assessment.Lost || assessment.Chain == nil || !slices.Equal(assessment.Chain.Active(), c.want) {
			t.Errorf("where host 1 thinks %v down the assessment is %+v, with %+v", c.downFor1, assessment, assessment.Chain)
		}
	}
}

// So it is when the host that reviews is stopping, and its calls fail.
func TestAChainDoesNotShrinkToOneThatHasHeardNobody(t *testing.T) {
	d := lut.NewDescriptor(2, kv.Range{}, []kv.HostID{1, 2, 3})
	d.Rules = &kv.Rules{Replication: kv.Chain, Acks: 3}
	view := &replication.View{Descriptor: &d, ViewState: replication.ViewState{Chain: replication.ChainConfig{Hosts: d.Hosts(), Acks: 3, Spare: 2}}}
	statuses := []replication.ReplicaStatus{{Member: d.Members[0], Answered: true, Settled: true}, {Member: d.Members[1]}, {Member: d.Members[2]}}
	if assessment := (Protocol{}).Review(view, statuses); assessment != (replication.Assessment{}) {
		t.Errorf("the assessment is %+v, with %+v", assessment, assessment.Chain)
	}
}

// With --acks 1 the head alone has the newest writes, so it must go to the back before it goes.
func TestAHeadThatLeavesFirstBecomesTheTail(t *testing.T) {
	d := lut.NewDescriptor(2, kv.Range{}, []kv.HostID{1, 2})
	d.Rules = &kv.Rules{Replication: kv.Chain, Acks: 1}
	d.Members[1].Role = lut.Outgoing
	view := &replication.View{Descriptor: &d, ViewState: replication.ViewState{Chain: replication.ChainConfig{Hosts: []kv.HostID{2, 1}, Acks: 1}}}
	review := func() replication.Assessment {
		var statuses []replication.ReplicaStatus
		for _, m := range d.Members {
			statuses = append(statuses, replication.ReplicaStatus{Member: m, Answered: true, Settled: true, Gathered: m.Host == view.Chain.Hosts[0]})
		}
		return Protocol{}.Review(view, statuses)
	}
	for _, want := range [][]kv.HostID{{1, 2}, {1}} {
		assessment := review()
		if assessment.Lost || assessment.Chain == nil || !slices.Equal(assessment.Chain.Hosts, want) {
			t.Fatalf("after %v the assessment is %+v, with %+v", view.Chain.Hosts, assessment, assessment.Chain)
		}
		view.Chain = *assessment.Chain
	}
	if assessment := review(); !assessment.MayLeave {
		t.Errorf("in the end the assessment is %+v", assessment)
	}
}

// The only link in sync is gone, and the one that is on its way out has answered.
func TestAChainDoesNotWaitForAReserveThatHasAnswered(t *testing.T) {
	d := lut.NewDescriptor(2, kv.Range{}, []kv.HostID{1, 2, 3, 4})
	d.Rules = &kv.Rules{Replication: kv.Chain}
	d.Members[3].Role = lut.Outgoing
	view := &replication.View{Descriptor: &d, ViewState: replication.ViewState{Chain: replication.ChainConfig{Hosts: d.Hosts(), Acks: 2, Spare: 1, Reserve: 1}}}
	statuses := []replication.ReplicaStatus{{Member: d.Members[0], Removed: true}}
	for _, m := range d.Members[1:] {
		statuses = append(statuses, replication.ReplicaStatus{Member: m, Answered: true, Backfilling: true})
	}
	if assessment := (Protocol{}).Review(view, statuses); !assessment.Lost || !slices.Equal(assessment.Chain.Active(), []kv.HostID{2, 3, 4}) {
		t.Errorf("the assessment is %+v, with %+v", assessment, assessment.Chain)
	}
}

// Hosts 1 and 5 alone may have a write.
func TestAReserveThatAnswersComesBackThoughItIsThoughtDead(t *testing.T) {
	d := lut.NewDescriptor(2, kv.Range{}, []kv.HostID{1, 2, 3, 4, 5})
	d.Rules = &kv.Rules{Replication: kv.Chain, Acks: 2}
	d.Members[4].Role = lut.Outgoing
	view := &replication.View{Descriptor: &d, ViewState: replication.ViewState{Chain: replication.ChainConfig{Hosts: d.Hosts(), Acks: 2, Spare: 1, Reserve: 1}}}
	var statuses []replication.ReplicaStatus
	for _, m := range d.Members {
		statuses = append(statuses, replication.ReplicaStatus{Member: m, Answered: m.Host != 1, Removed: m.Host == 1, Dead: m.Host == 5})
	}
	if assessment := (Protocol{}).Review(view, statuses); assessment.Lost || assessment.Chain == nil || !slices.Contains(assessment.Chain.Active(), 5) {
		t.Errorf("the assessment is %+v, with %+v", assessment, assessment.Chain)
	}
}

// So it is when the head had gathered in the previous view.
func TestAReserveMayBeLargerThanAChainCanSpare(t *testing.T) {
	d := lut.NewDescriptor(2, kv.Range{}, []kv.HostID{1, 2, 3, 4, 5})
	d.Rules = &kv.Rules{Replication: kv.Chain, Acks: 2}
	view := &replication.View{Descriptor: &d, ViewState: replication.ViewState{Chain: replication.ChainConfig{Hosts: d.Hosts(), Acks: 2, Spare: 1, Reserve: 2}}}
	var statuses []replication.ReplicaStatus
	for _, m := range d.Members {
		statuses = append(statuses, replication.ReplicaStatus{Member: m, Answered: m.Host <= 3, Dead: m.Host > 3})
	}
	if assessment := (Protocol{}).Review(view, statuses); assessment != (replication.Assessment{}) {
		t.Errorf("the assessment is %+v, with %+v", assessment, assessment.Chain)
	}
}
