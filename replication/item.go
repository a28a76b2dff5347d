package replication

import (
	"crypto/sha256"
	"encoding/binary"

	"github.com/caracal-kv/caracal/internal/codec"
)

// Item is a cell with its key, including the schema's prefix.
type Item struct {
	Key []byte
	Cell
}

// Size is about how many bytes the item takes, encoded or in memory.
func (i *Item) Size() int { return 64 + len(i.Key) + len(i.Value) }

// Clone returns an item that shares nothing with i.
func (i *Item) Clone() Item {
	both := make([]byte, 0, len(i.Key)+len(i.Value)) // one allocation for key and value
	both = append(both, i.Key...)
	both = append(both, i.Value...)
	clone := Item{Key: both[:len(i.Key):len(i.Key)], Cell: i.Cell}
	clone.Value = both[len(i.Key):]
	return clone
}

// AppendItems appends a list of items.
func AppendItems(b []byte, items ...Item) []byte {
	b = codec.AppendUint(b, uint64(len(items)))
	for i := range items {
		var room [cellHeadBytes + 8]byte
		head := items[i].AppendHead(room[:0])
		b = codec.AppendBytes(b, items[i].Key)
		b = codec.AppendUint(b, uint64(len(head)+len(items[i].Value)))
		b = append(b, head...)
		b = append(b, items[i].Value...)
	}
	return b
}

// ReadItems reads what AppendItems wrote. The items share r's buffer.
func ReadItems(r *codec.Reader) []Item {
	items := make([]Item, r.Count(cellHeadBytes+2))
	for i := range items {
		var err error
		items[i].Key = r.Bytes()
		items[i].Cell, err = DecodeCell(r.Bytes())
		if err != nil {
			r.Fail()
			return nil
		}
	}
	return items
}

// Sum is a checksum of a set of items. The checksum of a union of disjoint sets is the sum of
// their checksums, so it does not depend on the order or the grouping of the items.
type Sum [2]uint64

// Sum returns the checksum of the set that holds only this item.
func (i *Item) Sum() Sum {
	var room [256]byte
	value := sha256.Sum256(i.Value)
	b := append(room[:0], value[:]...)
	b = i.AppendHead(b)
	b = append(b, i.Key...)
	whole := sha256.Sum256(b)
	return Sum{binary.BigEndian.Uint64(whole[:]), binary.BigEndian.Uint64(whole[8:])}
}

// Add adds the items of another sum.
func (s *Sum) Add(o Sum) {
	s[0] += o[0]
	s[1] += o[1]
}
