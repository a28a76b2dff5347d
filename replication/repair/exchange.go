package repair

import (
	"context"
	"iter"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication"
)

// Walk yields the cells of a range in order. Each item is valid only until the next.
type Walk func(kv.Range) iter.Seq[replication.Item]

// Replica is a replica on this host, in one view. Its methods fail once it has left that view.
type Replica interface {
	// Status syncs the replica, returns its status, and clears its alert.
	Status() (replication.ReplicaStatus, error)
	// Read calls a function with an engine snapshot of cells that are all durable.
	Read(context.Context, func(Walk)) error
	// Merge merges items into the replica's cells. They need not be durable before Finish.
	Merge([]replication.Item) error
	// Finish syncs what has been merged, and with fill ends the replica's backfill. It fails
	// if the replica has been reloaded since it reported loadID.
	Finish(loadID uint64, fill bool) error
}

// Request is a job's request to one replica. Log, Replica and View address the replica, and the
// remaining fields select one of five operations.
type Request struct {
	Log     lut.LogID
	Replica lut.ReplicaID
	View    uint64 `msgpack:"Era"`

	// Status asks for the replica's status.
	Status bool `msgpack:"Stand,omitempty"`
	// Bounds asks for the checksum of the cells between each bound and the next.
	Bounds [][]byte `msgpack:",omitempty"`
	// Trade asks for the cells in a range whose checksums are not among Have.
	Trade *kv.Range         `msgpack:",omitempty"`
	Have  []replication.Sum `msgpack:",omitempty"`
	// Merge holds encoded items for the replica to merge.
	Merge []byte `msgpack:",omitempty"`
	// Finish and Fill are the arguments of Replica.Finish.
	Finish *uint64 `msgpack:"Seal,omitempty"`
	Fill   bool    `msgpack:",omitempty"`
}

// Reply answers a Request.
type Reply struct {
	Status *replication.ReplicaStatus `msgpack:"Standing,omitempty"`
	Sums   []replication.Sum          `msgpack:",omitempty"`
	// The remaining fields answer Trade, for the part of its range before End. Items holds the
	// encoded cells that were not among Have. Shared[i] says that the replica also has Have[i].
	End    []byte `msgpack:",omitempty"`
	Items  []byte `msgpack:",omitempty"`
	Shared []bool `msgpack:",omitempty"`
}

// Ask sends a request to a host, which may be this one.
type Ask func(context.Context, kv.HostID, Request) (Reply, error)

// Serve answers a request.
func Serve(ctx context.Context, replica Replica, q *Request) (reply Reply, err error) {
	switch {
	case q.Status:
		status, err := replica.Status()
		return Reply{Status: &status}, err
	case q.Finish != nil:
		return reply, replica.Finish(*q.Finish, q.Fill)
	case q.Trade != nil:
		err = replica.Read(ctx, func(walk Walk) { reply = differingCells(walk, q) })
		return reply, err
	case len(q.Bounds) > 0:
		err = replica.Read(ctx, func(walk Walk) { reply.Sums = sumsBetween(walk, q.Bounds) })
		return reply, err
	default:
		items, err := decodeItems(q.Merge)
		if err != nil {
			return reply, err
		}
		return reply, replica.Merge(items)
	}
}

// sumsBetween returns the checksum of the cells between each bound and the next.
func sumsBetween(walk Walk, bounds [][]byte) []replication.Sum {
	sums := make([]replication.Sum, len(bounds)-1)
	for i := range sums {
		for item := range walk(kv.Range{Start: bounds[i], End: bounds[i+1]}) {
			sums[i].Add(item.Sum())
		}
	}
	return sums
}

func decodeItems(b []byte) ([]replication.Item, error) {
	r := codec.NewReader(b)
	items := replication.ReadItems(&r)
	return items, r.Err()
}

// differingCells answers a Trade with at most one page of the cells that the sender lacks.
func differingCells(walk Walk, q *Request) Reply {
	shared := make([]bool, len(q.Have))
	indexOf := make(map[replication.Sum]int, len(q.Have))
	for i, sum := range q.Have {
		indexOf[sum] = i
	}
	query := replication.Query{Range: *q.Trade, Limit: op.MaxPageRecords}
	page := query.Collect(func(yield func(replication.Item) bool) {
		for item := range walk(query.Range) {
			if i, has := indexOf[item.Sum()]; has {
				shared[i] = true
			} else if !yield(item) {
				return
			}
		}
	})
	return Reply{End: page.Range.End, Items: replication.AppendItems(nil, page.Items...), Shared: shared}
}
