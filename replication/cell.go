package replication

import (
	"bytes"
	"encoding/binary"
	"fmt"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
)

// A stored cell is a byte of flags, the version (8 bytes), the writer (8), the
// expiry (8) if its flag is set, and the value.
const (
	flagExpires = 1
	flagDeleted = 2
	flagCell    = 4 // always set, which tells a cell from a record of a raft schema

	cellHeadBytes = 17
)

// Cell is what a replica holds under a key in the data plane: a value or a tombstone,
// with its timestamp. The zero Cell stands for a key that has never been written.
type Cell struct {
	// Version and Writer together are the timestamp. Writer comes from the write's
	// id, so two writes never share a timestamp.
	Version kv.Version
	Writer  uint64
	// Expires is in Unix nanoseconds, or zero for never.
	Expires int64
	// Deleted marks a tombstone.
	Deleted bool
	Value   []byte
}

// CellOf returns the cell that a Put or a Delete writes. A time to live counts from now.
func CellOf(o *op.Op, version kv.Version, now int64) Cell {
	// Multiplying by an odd constant spreads a request slot's sequence numbers over 64 bits.
	const scatter = 0x9e3779b97f4a7c15
	c := Cell{
		Version: version,
		Writer:  binary.BigEndian.Uint64(o.ID.Slot[:]) + o.ID.Sequence*scatter,
		Expires: o.At(min(now, int64(op.MaxVersion))),
		Deleted: o.Kind == op.Delete,
	}
	if !c.Deleted {
		c.Value = o.Value
	}
	return c
}

// Expired reports whether the cell has a value that is past its expiry.
func (c *Cell) Expired(now int64) bool { return !c.Deleted && c.Expires != 0 && c.Expires <= now }

// Live reports whether a read finds a value.
func (c *Cell) Live(now int64) bool { return c.Version != 0 && !c.Deleted && !c.Expired(now) }

// DeadFrom returns the lowest GC threshold at which the cell may be removed. It returns zero
// for a value that never expires.
func (c *Cell) DeadFrom() kv.Version {
	if c.Expires == 0 && !c.Deleted {
		return 0
	}
	return max(c.Version, kv.Version(c.Expires))
}

// Gone reports whether the cell counts as never written, in a view with this GC threshold.
func (c *Cell) Gone(threshold kv.Version) bool { return c.DeadFrom() != 0 && c.DeadFrom() <= threshold }

// Equal reports whether two cells agree in every field.
func (c *Cell) Equal(o *Cell) bool {
	return c.Version == o.Version && c.Writer == o.Writer && c.Expires == o.Expires && c.Deleted == o.Deleted && bytes.Equal(c.Value, o.Value)
}

// AppendHead appends the stored form of the cell, up to where its value begins.
func (c *Cell) AppendHead(b []byte) []byte {
	flags := byte(flagCell)
	if c.Deleted {
		flags |= flagDeleted
	}
	if c.Expires != 0 {
		flags |= flagExpires
	}
	b = append(b, flags)
	b = binary.BigEndian.AppendUint64(b, uint64(c.Version))
	b = binary.BigEndian.AppendUint64(b, c.Writer)
	if c.Expires != 0 {
		b = binary.BigEndian.AppendUint64(b, uint64(c.Expires))
	}
	return b
}

// DecodeCell decodes a stored cell. The cell's value shares memory with stored.
func DecodeCell(stored []byte) (Cell, error) {
	if !hasCellHead(stored) {
		return Cell{}, fmt.Errorf("a record of %d bytes is damaged or of a newer format", len(stored))
	}
	c := Cell{
		Version: kv.Version(binary.BigEndian.Uint64(stored[1:])),
		Writer:  binary.BigEndian.Uint64(stored[9:]),
		Deleted: stored[0]&flagDeleted != 0,
		Value:   stored[cellHeadBytes:],
	}
	if stored[0]&flagExpires != 0 {
		c.Expires = int64(binary.BigEndian.Uint64(c.Value))
		c.Value = c.Value[8:]
	}
	return c, nil
}

// hasCellHead reports whether stored begins with known flags and all the fields that they announce.
func hasCellHead(stored []byte) bool {
	if len(stored) < cellHeadBytes || stored[0]&^(flagExpires|flagDeleted) != flagCell {
		return false
	}
	return stored[0]&flagExpires == 0 || len(stored) >= cellHeadBytes+8
}
