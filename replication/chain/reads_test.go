package chain

import (
	"testing"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication"
)

// refillingPort is that of a replica with no queue, which is blank until it is filled.
type refillingPort struct {
	replication.Environment
	filled bool
}

func (p *refillingPort) Backfilling() bool                              { return !p.filled }
func (p *refillingPort) Queue() ([]replication.Item, kv.Version)        { return nil, 0 }
func (p *refillingPort) Send(lut.Member, []byte)                        {}
func (p *refillingPort) Finish(call replication.Call, result op.Result) { call.Finish(result) }

type heldCall struct {
	op      op.Op
	failure *kv.Error
}

func (c *heldCall) Op() *op.Op              { return &c.op }
func (c *heldCall) Finish(result op.Result) { c.failure = result.Err }

func TestABlankHeadServesNoLatestScan(t *testing.T) {
	self := lut.Member{Host: 1, Replica: 1}
	view := &replication.View{Descriptor: &lut.Descriptor{Members: []lut.Member{self}}, Self: self}
	view.Chain = replication.ChainConfig{Hosts: []kv.HostID{1}, Acks: 1}
	for filled, want := range map[bool]*kv.Error{false: errRefilling, true: nil} {
		scan := heldCall{op: op.Op{Kind: op.Scan, Latest: true}}
		if (Protocol{}).Start(view, &refillingPort{filled: filled}).Submit(&scan); scan.failure != want {
			t.Errorf("where the head is filled: %v, the scan fails with %v, want %v", filled, scan.failure, want)
		}
	}
}
