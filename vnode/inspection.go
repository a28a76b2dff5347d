package vnode

import (
	"cmp"
	"context"

	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication/dataplane"
	"github.com/caracal-kv/caracal/vnode/internal/records"
)

// Inspection is a partition's records at one moment.
type Inspection struct {
	Descriptor *lut.Descriptor
	estimate   records.Size
	snapshot   *store.Snapshot
}

func inspect(a *applied) *Inspection {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.dataPlane != nil {
		snapshot, local := a.dataPlane.Inspect()
		return &Inspection{Descriptor: a.Descriptor(), estimate: sizeOfCells(local), snapshot: snapshot}
	}
	return &Inspection{Descriptor: a.Descriptor(), estimate: a.partition.State.Size, snapshot: a.engine.Snapshot()}
}

// Close releases the inspection.
func (in *Inspection) Close() { in.snapshot.Close() }

// Each shows visit each record, under its user's key, until visit returns false. In the data plane
// it shows tombstones too. An error other than the context's is a local fault.
func (in *Inspection) Each(ctx context.Context, visit func(key []byte, bytes int64, version kv.Version) bool) error {
	visitWhole := func(key []byte, bytes int64, version kv.Version) bool {
		return ctx.Err() == nil && visit(records.UserKey(key), bytes, version)
	}
	var err error
	if in.Descriptor.Rules != nil {
		err = dataplane.AscendSizes(in.snapshot.Reader, in.Descriptor.Range, visitWhole)
	} else {
		err = records.Ascend(in.snapshot.Reader, in.Descriptor.Range, func(key []byte, record records.Record) bool {
			return visitWhole(key, records.UserBytes(key, record.Value), record.Version)
		})
	}
	return cmp.Or(err, ctx.Err())
}

// exactBytes adds up the records.
func (in *Inspection) exactBytes(ctx context.Context) (total int64, err error) {
	err = in.Each(ctx, func(_ []byte, bytes int64, _ kv.Version) bool {
		total += bytes
		return true
	})
	return total, err
}
