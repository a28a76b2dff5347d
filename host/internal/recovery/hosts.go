package recovery

import (
	"context"

	"github.com/caracal-kv/caracal/host/internal/peers"
	"github.com/caracal-kv/caracal/host/internal/router"
	"github.com/caracal-kv/caracal/host/internal/tables"
	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/plan"
	"github.com/caracal-kv/caracal/vnode"
)

// The calls that the recovering host makes to each survivor, itself included.
const (
	callInventory = wire.Method[[]byte, inventoryPage](wire.KindInventory)
	callAdopt     = wire.Method[adoption, wire.None](wire.KindAdopt)
	callSalvage   = wire.Method[[]lut.LogID, wire.None](wire.KindSalvage)
	callRecreate  = wire.Method[recreation, wire.None](wire.KindRecreate)
)

// inventoryPage lists some of a host's replicas.
type inventoryPage struct {
	// Version is the version of the host's table.
	Version  uint64
	Replicas []vnode.ReplicaInfo `msgpack:"Remains"`
	// Resume is the key at which the next page starts. It is empty on the last page.
	Resume []byte
}

// adoption has a host store a table of at least Version, which it can fetch from the host From.
type adoption struct {
	From    kv.HostID
	Version uint64
	// DropZero has the host then destroy its replica of the zero partition.
	DropZero bool
}

// recreation has a host create successors from its replica of the log Source.
type recreation struct {
	Source     lut.LogID
	Successors []lut.Descriptor `msgpack:"Heirs"`
}

// hostCalls makes a recovery's calls to single hosts. Each call is one try.
type hostCalls interface {
	// recover passes a user's request on to the host that must run the recovery.
	recover(ctx context.Context, host kv.HostID, agreedLost []kv.HostID) (kv.Recovery, error)
	fetchTable(ctx context.Context, host kv.HostID) (*lut.Table, error)
	// inventory lists a host's replicas from a key on.
	inventory(ctx context.Context, host kv.HostID, from []byte) (inventoryPage, error)
	adopt(ctx context.Context, host kv.HostID, request adoption) error
	// reconfigure takes a command straight to a partition's leader, which the table may not name.
	reconfigure(ctx context.Context, host kv.HostID, command plan.Command) error
	// salvage has a host apply the whole logs of some replicas, committed or not, and stop the replicas.
	salvage(ctx context.Context, host kv.HostID, logs []lut.LogID) error
	recreate(ctx context.Context, host kv.HostID, request recreation) error
}

// remoteHosts implements hostCalls over a host's connections. Participant is the other end.
type remoteHosts struct{ peers *peers.Peers }

func (h remoteHosts) recover(ctx context.Context, host kv.HostID, agreedLost []kv.HostID) (kv.Recovery, error) {
	return wire.Recover.Call(ctx, h.peers.Caller(host), agreedLost)
}

func (h remoteHosts) fetchTable(ctx context.Context, host kv.HostID) (*lut.Table, error) {
	return tables.Fetch(ctx, h.peers.Caller(host))
}

func (h remoteHosts) inventory(ctx context.Context, host kv.HostID, from []byte) (inventoryPage, error) {
	return callInventory.Call(ctx, h.peers.Caller(host), from)
}

func (h remoteHosts) adopt(ctx context.Context, host kv.HostID, request adoption) error {
	_, err := callAdopt.Call(ctx, h.peers.Caller(host), request)
	return err
}

func (h remoteHosts) reconfigure(ctx context.Context, host kv.HostID, command plan.Command) error {
	body, failure := h.peers.Caller(host).Call(ctx, wire.KindDo, &wire.Request{Hops: 1, Op: command.Op()})
	_, err := router.Decode[plan.Reply](wire.ReadReply(body, failure, 1).Result)
	return err
}

func (h remoteHosts) salvage(ctx context.Context, host kv.HostID, logs []lut.LogID) error {
	_, err := callSalvage.Call(ctx, h.peers.Caller(host), logs)
	return err
}

func (h remoteHosts) recreate(ctx context.Context, host kv.HostID, request recreation) error {
	_, err := callRecreate.Call(ctx, h.peers.Caller(host), request)
	return err
}
