package vnode

import (
	"testing"

	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/plan"
	"github.com/caracal-kv/caracal/replication"
)

func TestAMergeDoesNotPutBackAReplicaThatIsLeftOut(t *testing.T) {
	eraOf := func(hosts ...kv.HostID) replication.ViewState {
		return replication.ViewState{Number: 1, Chain: replication.ChainConfig{Hosts: hosts, Acks: 2}}
	}
	b := newBench(t, kv.Range{End: []byte("m")})
	b.state.era = eraOf(1, 3)
	left, right := *b.Descriptor(), lut.NewDescriptor(3, testSchema.Range(kv.Range{Start: []byte("m")}), []kv.HostID{1})
	order := plan.Command{Plan: 1, Verb: plan.Absorb, Key: left.Range.Start, Epoch: left.Epoch, View: &right, State: (&state{era: eraOf(1, 2, 3)}).encode()}
	b.want(b.apply(order.Op()), 0, plan.ErrStuck)
	if !b.Descriptor().Range.Equal(left.Range) || b.state.era.Number != 1 {
		t.Errorf("the partition has become %+v in %+v", b.Descriptor(), b.state.era)
	}
}
