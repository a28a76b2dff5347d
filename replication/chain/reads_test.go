package chain

import (
	"strings"
	"testing"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication"
)

// backfillingEnv is the environment of a replica with an empty queue, which may be backfilling.
type backfillingEnv struct {
	replication.Environment
	QueueStore
	inSync bool
}

func (p *backfillingEnv) Backfilling() bool                              { return !p.inSync }
func (p *backfillingEnv) Queue() ([]replication.Item, kv.Version)        { return nil, 0 }
func (p *backfillingEnv) Send(lut.Member, []byte)                        {}
func (p *backfillingEnv) Finish(call replication.Call, result op.Result) { call.Finish(result) }

type heldCall struct {
	op      op.Op
	failure *kv.Error
}

func (c *heldCall) Op() *op.Op              { return &c.op }
func (c *heldCall) Finish(result op.Result) { c.failure = result.Err }

func TestABackfillingHeadServesNoLatestScan(t *testing.T) {
	self := lut.Member{Host: 1, Replica: 1}
	view := &replication.View{Descriptor: &lut.Descriptor{Members: []lut.Member{self}}, Self: self}
	view.Chain = replication.ChainConfig{Hosts: []kv.HostID{1}, Acks: 1}
	for inSync, want := range map[bool]*kv.Error{false: errBackfilling, true: nil} {
		scan := heldCall{op: op.Op{Kind: op.Scan, Latest: true}}
		Protocol{}.Start(view, &backfillingEnv{inSync: inSync}).Submit(&scan)
		if scan.failure != want {
			t.Errorf("where the head is in sync: %v, the scan fails with %v, want %v", inSync, scan.failure, want)
		}
	}
}

func TestStartNamesTheMissingQueueStore(t *testing.T) {
	defer func() {
		if text, _ := recover().(string); !strings.Contains(text, "chain.QueueStore") {
			t.Errorf("Start panics with %q, want the name of the missing interface", text)
		}
	}()
	var withoutQueue struct{ replication.Environment }
	Protocol{}.Start(&replication.View{}, withoutQueue)
}
