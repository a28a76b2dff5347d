package chain

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"

	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/replication"
)

// QueueStore stores a link's queue: the writes that the link has accepted but does not know
// to be stable. The replication.Environment that is passed to Protocol.Start must implement it.
//
// The queue is kept apart from the cells, together with a high-water mark: the highest version
// up to which the link has accepted writes in any view. Both follow their keys through splits
// and merges, and become durable together with the cells.
type QueueStore interface {
	// Queue returns the queued items, in no particular order, and the high-water mark.
	Queue() (items []replication.Item, highWater kv.Version)
	// Enqueue adds items, and raises the high-water mark. It never lowers the mark.
	Enqueue(items []replication.Item, highWater kv.Version)
	// Dequeue removes an item.
	Dequeue(replication.Item)
}

// queueStoreOf returns env as a QueueStore. An environment that is none is a programming
// error, which no input can cause.
func queueStoreOf(env replication.Environment) QueueStore {
	queues, ok := env.(QueueStore)
	if !ok {
		panic(fmt.Sprintf("chain replication needs an environment that implements chain.QueueStore, and %T does not", env))
	}
	return queues
}

// byVersion is the order of the queue. Two writes can share a version after a merge of partitions.
func byVersion(a, b replication.Item) int {
	return cmp.Or(cmp.Compare(a.Version, b.Version), cmp.Compare(a.Writer, b.Writer), bytes.Compare(a.Key, b.Key))
}

// enqueue adds the items that are neither queued nor stable yet, and raises the high-water mark.
func (l *link) enqueue(items []replication.Item, highWater kv.Version) {
	var added []replication.Item
	// At the head, items may be a slice of the queue that this loop changes.
	for _, item := range slices.Clone(items) {
		i, found := slices.BinarySearchFunc(l.queue, item, byVersion)
		if !found && item.Version > l.stable {
			l.queue = slices.Insert(l.queue, i, item)
			added = append(added, item)
		}
	}
	if len(added) > 0 || highWater > l.highWater {
		l.highWater = max(l.highWater, highWater)
		l.queueStore.Enqueue(added, l.highWater)
	}
}

// batchAfter returns a message with the first queued writes above a version. If more writes
// remain, upTo is the last version in the message, and otherwise zero. Writes that share a
// version are never separated.
func (l *link) batchAfter(k kind, after kv.Version) message {
	first, _ := slices.BinarySearchFunc(l.queue, after+1, func(item replication.Item, v kv.Version) int {
		return cmp.Compare(item.Version, v)
	})
	m := message{kind: k, after: after, items: l.queue[first:]}
	size := 0
	for i := range m.items {
		if size >= batchBytes && m.items[i].Version != m.items[i-1].Version {
			m.upTo = m.items[i-1].Version
			m.items = m.items[:i]
			break
		}
		size += m.items[i].Size()
	}
	return m
}
