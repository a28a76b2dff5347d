package vnode

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

// Survivor is a host's replica after a disaster.
type Survivor struct {
	Host kv.HostID
	ReplicaInfo
}

// Compare orders survivors that share a key by how much of its history they have.
func (a *Survivor) Compare(b *Survivor) int {
	sameLog := a.Descriptor.Log == b.Descriptor.Log
	rank := func(one *Survivor) int {
		switch {
		case one.Serving && (sameLog || !one.Guard.Frozen()): // one that is frozen may have been merged away without knowing
			return 2
		case one.Backfilling:
			return 0
		default:
			return 1
		}
	}
	if !sameLog {
		return cmp.Or(cmp.Compare(rank(a), rank(b)), cmp.Compare(a.Descriptor.Epoch, b.Descriptor.Epoch))
	}
	return cmp.Or(cmp.Compare(rank(a), rank(b)), cmp.Compare(a.Last.Term, b.Last.Term), cmp.Compare(a.Last.Index, b.Last.Index), cmp.Compare(b.Host, a.Host))
}

// Piece is some keys with the best survivor that has them, or nil.
type Piece struct {
	Keys kv.Range
	From *Survivor
}

// Tile cuts ranges, which are in order and each within a schema, into pieces.
func Tile(ranges []kv.Range, survivors []*Survivor) (pieces []Piece) {
	survivors = slices.Clone(survivors)
	slices.SortFunc(survivors, func(a, b *Survivor) int { return bytes.Compare(a.Descriptor.Range.Start, b.Descriptor.Range.Start) })
	var open []*Survivor
	for _, rest := range ranges {
		for !rest.Empty() {
			for len(survivors) > 0 && bytes.Compare(survivors[0].Descriptor.Range.Start, rest.Start) <= 0 {
				open, survivors = append(open, survivors[0]), survivors[1:]
			}
			open = slices.DeleteFunc(open, func(one *Survivor) bool { return !one.Descriptor.Range.Contains(rest.Start) })
			next := Piece{Keys: rest}
			if len(survivors) > 0 {
				next.Keys = next.Keys.Intersect(kv.Range{End: survivors[0].Descriptor.Range.Start})
			}
			if len(open) > 0 {
				next.From = slices.MaxFunc(open, (*Survivor).Compare)
				next.Keys = next.Keys.Intersect(next.From.Descriptor.Range)
			}
			if last := len(pieces) - 1; last >= 0 && pieces[last].From == next.From && lut.SchemaOf(pieces[last].Keys.Start) == lut.SchemaOf(rest.Start) {
				pieces[last].Keys.End = next.Keys.End
			} else {
				pieces = append(pieces, next)
			}
			rest.Start = next.Keys.End
		}
	}
	return pieces
}
