package async

import (
	"cmp"
	"slices"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/replication"
)

// sibling is one of a key's concurrent values.
type sibling struct {
	dot
	expires int64
	value   []byte
}

func (s *sibling) expired(now int64) bool { return s.expires != 0 && s.expires <= now }

// siblingSet is the value of a cell in a schema that keeps siblings. The goal is to keep every
// write until a client that has read it replaces it. It is a dotted version vector, after
// Preguiça and others, "Dotted Version Vectors: Logical Clocks for Optimistic Replication".
//
// The invariant is that seen covers every sibling, and that a write which seen covers but which
// is no sibling has been replaced or has expired.
//
//   - A read returns the siblings, and seen as its context.
//   - A write removes the siblings that its context covers. It then gets a new dot, which is
//     added to seen, and a put adds its value as a sibling with that dot.
//   - A merge of two sets keeps a sibling if both sets have it, or if the set that lacks it has
//     not seen it. It joins the two vectors.
//
// One version vector for each value would not be enough. If two clients wrote through the same
// replica with the same context, the second write's vector would include the first write, which
// its client never saw, and the first value would be lost. A dot keeps a write's own identity
// apart from what its client had seen.
type siblingSet struct {
	seen vector
	// siblings is sorted with the latest write first.
	siblings []sibling
}

// decodeSiblings decodes a cell's value, and shares memory with it. It checks for no
// errors, because checksums protect the value on disk and on the network.
func decodeSiblings(c replication.Cell) (set siblingSet) {
	r := codec.NewReader(c.Value)
	set.seen = readVector(&r)
	for r.More() {
		set.siblings = append(set.siblings, sibling{dot: readDot(&r), expires: r.Int(), value: r.Bytes()})
	}
	return set
}

// cell encodes the set. The cell expires when its last sibling does. A set with no sibling
// becomes a tombstone, whose expiry is expired.
func (set *siblingSet) cell(expired int64) replication.Cell {
	slices.SortFunc(set.siblings, func(a, b sibling) int { return cmp.Or(cmp.Compare(b.count, a.count), cmp.Compare(a.actor, b.actor)) })
	c := replication.Cell{Version: set.seen.highest(), Deleted: len(set.siblings) == 0, Value: set.seen.append(nil)}
	if c.Deleted {
		c.Expires = expired
	}
	for _, s := range set.siblings {
		c.Value = s.append(c.Value)
		c.Value = codec.AppendInt(c.Value, s.expires)
		c.Value = codec.AppendBytes(c.Value, s.value)
		c.Expires = max(c.Expires, s.expires)
	}
	if slices.ContainsFunc(set.siblings, func(s sibling) bool { return s.expires == 0 }) {
		c.Expires = 0
	}
	return c
}

func (set *siblingSet) has(d dot) bool {
	return slices.ContainsFunc(set.siblings, func(s sibling) bool { return s.dot == d })
}

// keepSiblings is the replication.Resolver that keeps concurrent writes.
type keepSiblings struct{}

// Merge implements replication.Resolver.
func (keepSiblings) Merge(a, b replication.Cell) replication.Cell {
	if a.Version == 0 {
		return b
	}
	if b.Version == 0 || a.Equal(&b) {
		return a
	}
	x := decodeSiblings(a)
	y := decodeSiblings(b)
	merged := siblingSet{seen: x.seen.join(y.seen)}
	for _, s := range x.siblings {
		if y.has(s.dot) || !y.seen.covers(s.dot) {
			merged.siblings = append(merged.siblings, s)
		}
	}
	for _, s := range y.siblings {
		if !x.seen.covers(s.dot) {
			merged.siblings = append(merged.siblings, s)
		}
	}
	return merged.cell(max(a.Expires, b.Expires))
}

// Expire implements replication.Resolver.
func (keepSiblings) Expire(c replication.Cell) replication.Cell {
	return (&siblingSet{seen: decodeSiblings(c).seen}).cell(c.Expires)
}

// Show implements replication.Resolver. The latest sibling becomes the record's value.
func (keepSiblings) Show(c replication.Cell, now int64) kv.Record {
	set := decodeSiblings(c)
	set.siblings = slices.DeleteFunc(set.siblings, func(s sibling) bool { return s.expired(now) })
	record := kv.Record{Version: c.Version, Context: set.seen.append(nil)}
	for i, s := range set.siblings {
		if i > 0 {
			record.Siblings = append(record.Siblings, kv.Sibling{Value: s.value, Expires: op.Time(s.expires)})
		} else {
			record.Value = s.value
			record.Expires = op.Time(s.expires)
		}
	}
	return record
}
