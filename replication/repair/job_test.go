package repair_test

import (
	"context"
	"slices"
	"testing"

	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication"
	"github.com/caracal-kv/caracal/replication/chain"
	"github.com/caracal-kv/caracal/replication/repair"
)

// The voter that it would leave out may have the only other copy of a write.
func TestAHostThatIsStoppingBlamesNoVoterForItsOwnSilence(t *testing.T) {
	for _, stops := range []bool{false, true} {
		ctx, stop := context.WithCancel(t.Context())
		d := lut.NewDescriptor(2, kv.Range{}, []kv.HostID{1, 2, 3})
		d.Rules = &kv.Rules{Replication: kv.Chain, Acks: 2}
		job := repair.Job{
			View:     &replication.View{Descriptor: &d, ViewState: replication.ViewState{Chain: replication.ChainConfig{Hosts: d.Hosts(), Acks: 2, Spare: 1}}},
			Protocol: chain.Protocol{}, Table: lut.Empty(), Up: func(kv.HostID) bool { return true },
			Ask: func(_ context.Context, host kv.HostID, _ repair.Request) (repair.Reply, error) {
				if host != 2 {
					return repair.Reply{Status: &replication.ReplicaStatus{Answered: true}}, nil
				}
				if stops {
					stop()
				}
				return repair.Reply{}, kv.ErrUnavailable
			},
		}
		viewChange := job.Review(ctx)
		stop()
		if leftOut := viewChange != nil && slices.Equal(viewChange.Chain.Active(), []kv.HostID{1, 3}); leftOut == stops {
			t.Errorf("where stopping is %v the view change is %+v", stops, viewChange)
		}
	}
}
