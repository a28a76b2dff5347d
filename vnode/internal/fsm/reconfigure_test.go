package fsm

import (
	"testing"

	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/plan"
	"github.com/caracal-kv/caracal/replication"
	"github.com/caracal-kv/caracal/vnode/internal/records"
)

func TestAMergeDoesNotPutBackAReplicaThatIsLeftOutOfTheChain(t *testing.T) {
	viewOf := func(hosts ...kv.HostID) replication.ViewState {
		return replication.ViewState{Number: 1, Chain: replication.ChainConfig{Hosts: hosts, Acks: 2}}
	}
	r := newRig(t, kv.Range{End: []byte("m")})
	r.State.View = viewOf(1, 3)
	left := *r.Descriptor
	right := lut.NewDescriptor(firstLog+1, testSchema.Range(kv.Range{Start: []byte("m")}), []kv.HostID{1})
	rightState := records.State{View: viewOf(1, 2, 3)}

	absorb := plan.Command{Plan: 1, Verb: plan.Absorb, Key: left.Range.Start, Epoch: left.Epoch, Descriptor: &right, State: rightState.Encode()}
	r.wantFailure(r.apply(absorb.Op()), plan.ErrStuck)
	if !r.Descriptor.Range.Equal(left.Range) || r.State.View.Number != 1 {
		t.Errorf("the partition has become %+v in the view %+v", r.Descriptor, r.State.View)
	}
}
