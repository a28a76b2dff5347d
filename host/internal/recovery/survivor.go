package recovery

import (
	"context"

	"github.com/caracal-kv/caracal/host/internal/tables"
	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/vnode"
)

// inventoryBytes is about where a page of an inventory ends.
const inventoryBytes = 1 << 20

// What the host that recovers asks of each survivor, itself included.
const (
	// inventory takes the key at which to go on.
	inventory = wire.Method[[]byte, inventoryPage](wire.KindInventory)
	adopt     = wire.Method[adoption, wire.None](wire.KindAdopt)
	salvage   = wire.Method[[]lut.LogID, wire.None](wire.KindSalvage)
	refound   = wire.Method[inheritance, wire.None](wire.KindRecreate)
)

type inventoryPage struct {
	// Version is that of the host's table.
	Version uint64
	Remains []vnode.ReplicaInfo
	Resume  []byte
}

// adoption has a host store a table of at least Version, which From has.
type adoption struct {
	From     kv.HostID
	Version  uint64
	DropZero bool
}

type inheritance struct {
	Source lut.LogID
	Heirs  []lut.Descriptor
}

func (r *Recovery) serveSurvivor(handlers wire.Handlers) {
	inventory.Handle(handlers, r.inventory)
	adopt.Handle(handlers, r.adopt)
	salvage.Handle(handlers, func(_ context.Context, logs []lut.LogID) (wire.None, error) {
		r.Vnodes.Salvage(logs)
		return wire.None{}, nil
	})
	refound.Handle(handlers, func(_ context.Context, in inheritance) (wire.None, error) {
		return wire.None{}, r.Vnodes.Recreate(in.Source, in.Heirs)
	})
}

func (r *Recovery) inventory(_ context.Context, from []byte) (inventoryPage, error) {
	page, size := inventoryPage{Version: r.Feed.Table().Version}, 0
	for _, v := range r.Vnodes.Within(kv.Range{Start: from}) {
		keys := v.Descriptor().Range
		if size > inventoryBytes {
			page.Resume = keys.Start
			break
		}
		page.Remains, size = append(page.Remains, v.Info()), size+512+len(keys.Start)+len(keys.End)
	}
	return page, nil
}

func (r *Recovery) adopt(ctx context.Context, a adoption) (none wire.None, _ error) {
	if r.Feed.Table().Version < a.Version {
		table, err := tables.Fetch(ctx, r.Peers.Caller(a.From))
		if err != nil {
			return none, err
		}
		r.Feed.Replace(table)
	}
	if err := r.Stored.WaitFor(ctx, a.Version); err != nil || !a.DropZero {
		return none, err
	}
	return none, r.Vnodes.DestroyZero()
}
