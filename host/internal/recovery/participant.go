package recovery

import (
	"context"

	"github.com/caracal-kv/caracal/host/internal/peers"
	"github.com/caracal-kv/caracal/host/internal/tables"
	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/vnode"
)

const (
	// inventoryBytes is about where a page of an inventory ends.
	inventoryBytes = 1 << 20
	// replicaBytes is what one replica is taken to add to a page, besides its keys.
	replicaBytes = 512
)

// Participant does on one surviving host what the recovering host asks for.
type Participant struct {
	Feed   *lut.Feed
	Stored *tables.Stored
	Vnodes *vnode.Set
	Peers  *peers.Peers
}

// Serve adds the handlers that the recovering host calls.
func (p *Participant) Serve(handlers wire.Handlers) {
	callInventory.Handle(handlers, func(_ context.Context, from []byte) (inventoryPage, error) {
		return p.inventory(from), nil
	})
	callAdopt.Handle(handlers, func(ctx context.Context, request adoption) (wire.None, error) {
		return wire.None{}, p.adopt(ctx, request)
	})
	callSalvage.Handle(handlers, func(_ context.Context, logs []lut.LogID) (wire.None, error) {
		p.Vnodes.Salvage(logs)
		return wire.None{}, nil
	})
	callRecreate.Handle(handlers, func(_ context.Context, request recreation) (wire.None, error) {
		return wire.None{}, p.Vnodes.Recreate(request.Source, request.Successors)
	})
}

func (p *Participant) inventory(from []byte) inventoryPage {
	page := inventoryPage{Version: p.Feed.Table().Version}
	size := 0
	for _, v := range p.Vnodes.Within(kv.Range{Start: from}) {
		keys := v.Descriptor().Range
		if size > inventoryBytes {
			page.Resume = keys.Start
			break
		}
		page.Replicas = append(page.Replicas, v.Info())
		size += replicaBytes + len(keys.Start) + len(keys.End)
	}
	return page
}

// adopt returns once the table is on disk, so that the lost hosts stay barred after a restart.
func (p *Participant) adopt(ctx context.Context, request adoption) error {
	if p.Feed.Table().Version < request.Version {
		table, err := tables.Fetch(ctx, p.Peers.Caller(request.From))
		if err != nil {
			return err
		}
		p.Feed.Replace(table)
	}
	if err := p.Stored.WaitFor(ctx, request.Version); err != nil {
		return err
	}
	if request.DropZero {
		return p.Vnodes.DestroyZero()
	}
	return nil
}
