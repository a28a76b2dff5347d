package replication

import (
	"cmp"
	"time"

	"github.com/caracal-kv/caracal/kv"
)

// Resolver resolves conflicts between cells of one key. Its Merge is commutative, associative
// and idempotent, so replicas that have merged the same cells agree.
type Resolver interface {
	// Merge returns the cell that replaces a and b. It may return either argument.
	Merge(a, b Cell) Cell
	// Expire returns the tombstone of an expired cell, which wins a merge with that cell.
	Expire(Cell) Cell
	// Show returns what a client sees of a live cell. It leaves the record's key empty.
	Show(c Cell, now int64) kv.Record
}

// LastWriter is the Resolver in which the later timestamp wins. At equal timestamps a
// tombstone wins, because it is the expired form of the same write.
type LastWriter struct{}

// Merge implements Resolver.
func (LastWriter) Merge(a, b Cell) Cell {
	later := cmp.Or(cmp.Compare(b.Version, a.Version), cmp.Compare(b.Writer, a.Writer))
	if later > 0 || later == 0 && b.Deleted {
		return b
	}
	return a
}

// Expire implements Resolver.
func (LastWriter) Expire(c Cell) Cell {
	c.Deleted = true
	c.Value = nil
	return c
}

// Show implements Resolver.
func (LastWriter) Show(c Cell, _ int64) kv.Record {
	record := kv.Record{Value: c.Value, Version: c.Version}
	if c.Expires != 0 {
		record.Expires = time.Unix(0, c.Expires)
	}
	return record
}
