package async

import (
	"cmp"
	"slices"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/replication"
)

const contextFormat = 1

// A dot names one write of a key: the actor that led it, and a count that follows the
// actor's clock. An actor is one incarnation of a replica, so it forgets no dot that it
// has given out. A host would, by a crash or by moving away and back.
type dot struct {
	actor uint64
	count kv.Version
}

// everyone is the actor of a dot that covers all up to a view's floor. It keeps vectors
// from growing with each restart.
const everyone = 0

func actorOf(view *replication.View) uint64 { return view.LoadID>>15 | 1 }

// A vector has, in the order of actors, the last dot that has been seen of each. Whole
// cells travel, so that implies the actor's earlier ones.
type vector []dot

func (v vector) covers(d dot) bool { return d.count <= v.floor() || v.saw(d) }

// saw is covers, but not for a dot that was lost before the floor passed it.
func (v vector) saw(d dot) bool {
	return slices.ContainsFunc(v, func(seen dot) bool { return seen.actor == d.actor && seen.count >= d.count })
}

func (v vector) floor() kv.Version {
	if len(v) == 0 || v[0].actor != everyone {
		return 0
	}
	return v[0].count
}

func (v vector) join(o vector) vector {
	all := slices.Concat(v, o)
	slices.SortFunc(all, func(a, b dot) int { return cmp.Or(cmp.Compare(a.actor, b.actor), cmp.Compare(b.count, a.count)) })
	all = slices.CompactFunc(all, func(a, b dot) bool { return a.actor == b.actor })
	floor := all.floor()
	return slices.DeleteFunc(all, func(d dot) bool { return d.count == 0 || d.actor != everyone && d.count <= floor })
}

func (v vector) highest() (count kv.Version) {
	for _, d := range v {
		count = max(count, d.count)
	}
	return count
}

func (d dot) append(b []byte) []byte {
	return codec.AppendUint(codec.AppendUint(b, d.actor), uint64(d.count))
}

func readDot(r *codec.Reader) dot { return dot{actor: r.Uint(), count: kv.Version(r.Uint())} }

func (v vector) append(b []byte) []byte {
	b = codec.AppendUint(append(b, contextFormat), uint64(len(v)))
	for _, d := range v {
		b = d.append(b)
	}
	return b
}

func readVector(r *codec.Reader) vector {
	if r.Byte() != contextFormat {
		r.Fail()
	}
	v := make(vector, r.Count(2))
	for i := range v {
		v[i] = readDot(r)
	}
	return v
}

type sibling struct {
	dot
	expires int64
	value   []byte
}

func (s *sibling) expired(now int64) bool { return s.expires != 0 && s.expires <= now }

// family is the value of a cell with siblings: a dotted version vector, after Preguiça
// and others, "Dotted Version Vectors: Logical Clocks for Optimistic Replication". A
// write that the vector covers, and that is not among the siblings, has been replaced.
type family struct {
	seen vector
	// siblings has the latest first.
	siblings []sibling
}

// familyOf shares the cell's value. Checksums have vouched for that.
func familyOf(c replication.Cell) (f family) {
	r := codec.NewReader(c.Value)
	for f.seen = readVector(&r); r.More(); {
		f.siblings = append(f.siblings, sibling{dot: readDot(&r), expires: r.Int(), value: r.Bytes()})
	}
	return f
}

// cell returns a tombstone if there is no sibling. That keeps the expiry given.
func (f *family) cell(expired int64) replication.Cell {
	slices.SortFunc(f.siblings, func(a, b sibling) int { return cmp.Or(cmp.Compare(b.count, a.count), cmp.Compare(a.actor, b.actor)) })
	c := replication.Cell{Version: f.seen.highest(), Deleted: len(f.siblings) == 0, Value: f.seen.append(nil)}
	if c.Deleted {
		c.Expires = expired
	}
	for _, s := range f.siblings {
		c.Value, c.Expires = codec.AppendBytes(codec.AppendInt(s.append(c.Value), s.expires), s.value), max(c.Expires, s.expires)
	}
	if slices.ContainsFunc(f.siblings, func(s sibling) bool { return s.expires == 0 }) {
		c.Expires = 0
	}
	return c
}

func (f *family) has(d dot) bool {
	return slices.ContainsFunc(f.siblings, func(s sibling) bool { return s.dot == d })
}

// keepSiblings is the replication.Order that keeps concurrent writes.
type keepSiblings struct{}

func (keepSiblings) Merge(a, b replication.Cell) replication.Cell {
	if a.Version == 0 {
		return b
	}
	if b.Version == 0 || a.Equal(&b) {
		return a
	}
	x, y := familyOf(a), familyOf(b)
	merged := family{seen: x.seen.join(y.seen)}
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

func (keepSiblings) Expire(c replication.Cell) replication.Cell {
	return (&family{seen: familyOf(c).seen}).cell(c.Expires)
}

func (keepSiblings) Show(c replication.Cell, now int64) kv.Record {
	f := familyOf(c)
	f.siblings = slices.DeleteFunc(f.siblings, func(s sibling) bool { return s.expired(now) })
	record := kv.Record{Version: c.Version, Context: f.seen.append(nil)}
	for i, s := range f.siblings {
		if i > 0 {
			record.Siblings = append(record.Siblings, kv.Sibling{Value: s.value, Expires: op.Time(s.expires)})
		} else {
			record.Value, record.Expires = s.value, op.Time(s.expires)
		}
	}
	return record
}
