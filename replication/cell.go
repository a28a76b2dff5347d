package replication

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"time"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
)

// A stored cell is a byte of flags, the version (8 bytes), the writer (8), the
// expiry (8) if its flag is set, and the value.
const (
	flagExpires = 1
	flagDeleted = 2
	flagCell    = 4 // a record of a raft schema lacks it

	cellHeadBytes = 17
)

// Cell is what a replica holds under a key when data travels beside the log. The
// zero value is that of a key which has never been written.
type Cell struct {
	// Version and Writer together are the timestamp. Writer comes from the write's
	// id, so two writes never share one.
	Version kv.Version
	Writer  uint64
	// Expires is in Unix nanoseconds, or zero for never.
	Expires int64
	// Deleted marks a tombstone.
	Deleted bool
	Value   []byte
}

// CellOf returns the cell that a Put or a Delete writes.
func CellOf(o *op.Op, version kv.Version, now int64) Cell {
	const scatter = 0x9e3779b97f4a7c15
	c := Cell{Version: version, Writer: binary.BigEndian.Uint64(o.ID.Slot[:]) + o.ID.Sequence*scatter, Deleted: o.Kind == op.Delete}
	if !c.Deleted {
		c.Value = o.Value
	}
	c.Expires = o.At(min(now, int64(op.MaxVersion)))
	return c
}

// Expired reports whether the cell has a value that is past its expiry.
func (c *Cell) Expired(now int64) bool { return !c.Deleted && c.Expires != 0 && c.Expires <= now }

// Live reports whether a read finds a value.
func (c *Cell) Live(now int64) bool { return c.Version != 0 && !c.Deleted && !c.Expired(now) }

// DeadFrom returns the lowest floor at which the cell may be dropped, or zero.
func (c *Cell) DeadFrom() kv.Version {
	if c.Expires == 0 && !c.Deleted {
		return 0
	}
	return max(c.Version, kv.Version(c.Expires))
}

// Gone reports whether the cell counts as never written, in a view with that floor.
func (c *Cell) Gone(floor kv.Version) bool { return c.DeadFrom() != 0 && c.DeadFrom() <= floor }

// Equal reports whether two cells are the same in all.
func (c *Cell) Equal(o *Cell) bool {
	return c.Version == o.Version && c.Writer == o.Writer && c.Expires == o.Expires && c.Deleted == o.Deleted && bytes.Equal(c.Value, o.Value)
}

// AppendHead appends all of the stored cell but its value.
func (c *Cell) AppendHead(b []byte) []byte {
	flags := byte(flagCell)
	if c.Deleted {
		flags |= flagDeleted
	}
	if c.Expires != 0 {
		flags |= flagExpires
	}
	b = binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(append(b, flags), uint64(c.Version)), c.Writer)
	if c.Expires != 0 {
		b = binary.BigEndian.AppendUint64(b, uint64(c.Expires))
	}
	return b
}

// DecodeCell returns a cell whose value shares stored.
func DecodeCell(stored []byte) (Cell, error) {
	if len(stored) < cellHeadBytes || stored[0]&^(flagExpires|flagDeleted) != flagCell || len(stored) < cellHeadBytes+8*int(stored[0]&flagExpires) {
		return Cell{}, fmt.Errorf("a record of %d bytes is damaged or of a newer format", len(stored))
	}
	c := Cell{
		Version: kv.Version(binary.BigEndian.Uint64(stored[1:])), Writer: binary.BigEndian.Uint64(stored[9:]),
		Deleted: stored[0]&flagDeleted != 0, Value: stored[cellHeadBytes:],
	}
	if stored[0]&flagExpires != 0 {
		c.Expires, c.Value = int64(binary.BigEndian.Uint64(c.Value)), c.Value[8:]
	}
	return c, nil
}

// Item is a cell with its whole key.
type Item struct {
	Key []byte
	Cell
}

// Size is about how many bytes the item takes, encoded or in memory.
func (i *Item) Size() int { return 64 + len(i.Key) + len(i.Value) }

// Clone returns an item that shares nothing with i.
func (i *Item) Clone() Item {
	both := append(append(make([]byte, 0, len(i.Key)+len(i.Value)), i.Key...), i.Value...)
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
		b = codec.AppendUint(codec.AppendBytes(b, items[i].Key), uint64(len(head)+len(items[i].Value)))
		b = append(append(b, head...), items[i].Value...)
	}
	return b
}

// ReadItems reads what AppendItems wrote. The items share r's buffer.
func ReadItems(r *codec.Reader) []Item {
	items := make([]Item, r.Count(cellHeadBytes+2))
	for i := range items {
		var err error
		items[i].Key = r.Bytes()
		if items[i].Cell, err = DecodeCell(r.Bytes()); err != nil {
			r.Fail()
			return nil
		}
	}
	return items
}

// Sum stands for a set of items. That of a union is the sum of the parts'.
type Sum [2]uint64

// Sum returns the sum of the item alone.
func (i *Item) Sum() Sum {
	var room [256]byte
	value := sha256.Sum256(i.Value)
	whole := sha256.Sum256(append(i.AppendHead(append(room[:0], value[:]...)), i.Key...))
	return Sum{binary.BigEndian.Uint64(whole[:]), binary.BigEndian.Uint64(whole[8:])}
}

// Add adds the items of another sum.
func (s *Sum) Add(o Sum) { s[0], s[1] = s[0]+o[0], s[1]+o[1] }

// Resolver says what becomes of two cells of one key. Whatever order cells are merged
// in, and however often, the result is the same.
type Resolver interface {
	// Merge may return either argument.
	Merge(a, b Cell) Cell
	// Expire returns the tombstone of an expired cell, which wins a merge with it.
	Expire(Cell) Cell
	// Show returns what a client sees of a live cell, but for the key.
	Show(c Cell, now int64) kv.Record
}

// LastWriter is the Order in which the later timestamp wins.
type LastWriter struct{}

// Merge implements Order.
func (LastWriter) Merge(a, b Cell) Cell {
	if later := cmp.Or(cmp.Compare(b.Version, a.Version), cmp.Compare(b.Writer, a.Writer)); later > 0 || later == 0 && b.Deleted {
		return b
	}
	return a
}

// Expire implements Order.
func (LastWriter) Expire(c Cell) Cell {
	c.Deleted, c.Value = true, nil
	return c
}

// Show implements Order.
func (LastWriter) Show(c Cell, _ int64) kv.Record {
	record := kv.Record{Value: c.Value, Version: c.Version}
	if c.Expires != 0 {
		record.Expires = time.Unix(0, c.Expires)
	}
	return record
}
