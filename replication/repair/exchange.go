// Package repair brings a partition's replicas together when their data travels
// beside the log. It is part of the server and no API.
//
// One replica, which usually leads the log, does it for all: it asks how they stand,
// and merges with each in both directions. That one pass is the anti-entropy of every
// protocol, fills a blank replica, lets a joint view end, and shows when tombstones
// may go. Every request names an era, and fails in any other.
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

// Walk yields the cells of a range in order. Each lasts only until the next.
type Walk func(kv.Range) iter.Seq[replication.Item]

// Replica is one on this host, in one era.
type Replica interface {
	// Status syncs the replica, and takes back its alert.
	Status() (replication.ReplicaStatus, error)
	// Read shows a durable snapshot.
	Read(context.Context, func(Walk)) error
	Merge([]replication.Item) error
	// Finish syncs what has been merged, unless the replica has been loaded anew since it
	// was this incarnation. With fill it is then no longer blank.
	Finish(incarnation uint64, fill bool) error
}

// Request is one of the things that a replica can be asked.
type Request struct {
	Log     lut.LogID
	Replica lut.ReplicaID
	View    uint64 `msgpack:"Era"`

	Status bool `msgpack:"Stand,omitempty"`
	// Bounds asks for the sum of the cells between each and the next.
	Bounds [][]byte `msgpack:",omitempty"`
	// Trade asks for the cells in a range whose sums are not among Have.
	Trade *kv.Range         `msgpack:",omitempty"`
	Have  []replication.Sum `msgpack:",omitempty"`
	// Merge has items.
	Merge []byte `msgpack:",omitempty"`
	// Finish has an incarnation.
	Finish *uint64 `msgpack:"Seal,omitempty"`
	Fill   bool    `msgpack:",omitempty"`
}

// Reply answers a Request.
type Reply struct {
	Status *replication.ReplicaStatus `msgpack:"Standing,omitempty"`
	Sums   []replication.Sum          `msgpack:",omitempty"`
	// A trade covers its range up to End. Shared says which of Have the replica has too.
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
		standing, err := replica.Status()
		return Reply{Status: &standing}, err
	case q.Finish != nil:
		return reply, replica.Finish(*q.Finish, q.Fill)
	case q.Trade != nil:
		err = replica.Read(ctx, func(walk Walk) { reply = trade(walk, q) })
	case len(q.Bounds) > 0:
		err = replica.Read(ctx, func(walk Walk) {
			reply.Sums = make([]replication.Sum, len(q.Bounds)-1)
			for i := range reply.Sums {
				for item := range walk(kv.Range{Start: q.Bounds[i], End: q.Bounds[i+1]}) {
					reply.Sums[i].Add(item.Sum())
				}
			}
		})
	default:
		var items []replication.Item
		if items, err = decodeItems(q.Merge); err == nil {
			err = replica.Merge(items)
		}
	}
	return reply, err
}

func decodeItems(b []byte) ([]replication.Item, error) {
	r := codec.NewReader(b)
	items := replication.ReadItems(&r)
	return items, r.Err()
}

func trade(walk Walk, q *Request) Reply {
	shared, places := make([]bool, len(q.Have)), make(map[replication.Sum]int, len(q.Have))
	for i, sum := range q.Have {
		places[sum] = i
	}
	query := replication.Query{Range: *q.Trade, Limit: op.MaxPageRecords}
	page := query.Collect(func(yield func(replication.Item) bool) {
		for item := range walk(query.Range) {
			if i, has := places[item.Sum()]; has {
				shared[i] = true
			} else if !yield(item) {
				return
			}
		}
	})
	return Reply{End: page.Range.End, Items: replication.AppendItems(nil, page.Items...), Shared: shared}
}
