package dataplane

import (
	"encoding/binary"
	"slices"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/replication"
)

// A replica's cells lie where a raft schema has its records, and the protocol's queue lies where a
// raft schema has its deduplication records. Both are in the order of their keys, so they follow
// splits, merges and moves like any partition's contents.

const queueMark = 1

// QueueSpan returns where the engine keeps the protocol's queue for a range.
func QueueSpan(keys kv.Range) store.Span { return store.Dedup.EscapedSpan(keys) }

func queueKey(item *replication.Item) []byte {
	key := store.Dedup.Escaped(item.Key, queueMark)
	key = binary.BigEndian.AppendUint64(key, uint64(item.Version))
	return binary.BigEndian.AppendUint64(key, item.Writer)
}

func readQueue(from store.Reader, keys kv.Range) (items []replication.Item, err error) {
	err = from.Ascend(QueueSpan(keys), func(_, stored []byte) (bool, error) {
		r := codec.NewReader(slices.Clone(stored))
		items = append(items, replication.ReadItems(&r)...)
		return true, r.Err()
	})
	return items, err
}

func putQueued(w *store.Writes, item *replication.Item) {
	w.Set(queueKey(item), replication.AppendItems(make([]byte, 0, item.Size()), *item))
}

func deleteQueued(w *store.Writes, item *replication.Item) { w.Delete(queueKey(item)) }

// getCell returns a key's cell even if it is below the GC threshold, or else the zero cell.
func getCell(from store.Reader, key []byte) (replication.Cell, error) {
	stored, found, err := from.Get(store.Records.Key(key))
	if !found {
		return replication.Cell{}, err
	}
	return replication.DecodeCell(stored)
}

// putCell stores a key's cell. The zero cell removes the key.
func putCell(w *store.Writes, key []byte, cell *replication.Cell) {
	if cell.Version == 0 {
		w.Delete(store.Records.Key(key))
		return
	}
	var head [32]byte
	w.Set(store.Records.Key(key), cell.AppendHead(head[:0]), cell.Value)
}

// walkCells yields the cells of a range, but for the tombstones up to gcThreshold.
func walkCells(from store.Reader, keys kv.Range, reverse bool, gcThreshold kv.Version, yield func(replication.Item) bool) error {
	visit := func(engineKey, stored []byte) (bool, error) {
		cell, err := replication.DecodeCell(stored)
		if err != nil {
			return false, err
		}
		if cell.Gone(gcThreshold) {
			return true, nil
		}
		return yield(replication.Item{Key: engineKey[1:], Cell: cell}), nil
	}
	if reverse {
		return from.Descend(store.Records.Span(keys), visit)
	}
	return from.Ascend(store.Records.Span(keys), visit)
}

// cellBytes returns what a cell counts for in its replica's size. Tombstones take space, so they count.
func cellBytes(key []byte, cell *replication.Cell) int64 {
	if cell.Version == 0 {
		return 0
	}
	return int64(len(key) - op.PrefixBytes + len(cell.Value))
}

// AscendSizes shows visit each stored cell of a range, under its whole key, until visit returns false.
func AscendSizes(from store.Reader, keys kv.Range, visit func(key []byte, bytes int64, version kv.Version) bool) error {
	return walkCells(from, keys, false, 0, func(item replication.Item) bool {
		return visit(item.Key, cellBytes(item.Key, &item.Cell), item.Version)
	})
}
