package vnode

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/plan"
	"github.com/caracal-kv/caracal/replication"
)

// ReplicaInfo is what a replica has to offer after a disaster.
type ReplicaInfo struct {
	Descriptor lut.Descriptor
	Replica    lut.ReplicaID
	// Last is the end of the replica's log.
	Last  replication.Position
	Guard plan.Guard
	// Serving says that the replica leads a majority, and Running that it has not stopped.
	Serving, Running bool
	// Backfilling says that the replica's cells may be far behind its log.
	Backfilling bool `msgpack:"Blank"`
}

// Survivor is a host's replica after a disaster.
type Survivor struct {
	Host kv.HostID
	ReplicaInfo
}

// Compare orders survivors that share a key by how much of the key's history they have.
func (a *Survivor) Compare(b *Survivor) int {
	sameLog := a.Descriptor.Log == b.Descriptor.Log
	byRank := cmp.Compare(a.rank(sameLog), b.rank(sameLog))
	if !sameLog {
		return cmp.Or(byRank, cmp.Compare(a.Descriptor.Epoch, b.Descriptor.Epoch))
	}
	byTerm := cmp.Compare(a.Last.Term, b.Last.Term)
	byIndex := cmp.Compare(a.Last.Index, b.Last.Index)
	lowerHostFirst := cmp.Compare(b.Host, a.Host)
	return cmp.Or(byRank, byTerm, byIndex, lowerHostFirst)
}

// rank is highest for a replica that is known to be current, and lowest for one that is known not to be.
func (a *Survivor) rank(againstSameLog bool) int {
	// A frozen partition may have been merged into another without knowing it.
	mayBeMerged := !againstSameLog && a.Guard.Frozen()
	switch {
	case a.Serving && !mayBeMerged:
		return 2
	case a.Backfilling:
		return 0
	default:
		return 1
	}
}

// Piece is some keys, with the best survivor that has them or nil.
type Piece struct {
	Keys kv.Range
	From *Survivor
}

// Tile cuts ranges into pieces. The ranges are in order, and each lies within one schema.
func Tile(ranges []kv.Range, survivors []*Survivor) (pieces []Piece) {
	// The sweep goes through the keys in order. ahead has the survivors that begin after the
	// present key, and covering those that have it.
	ahead := slices.Clone(survivors)
	slices.SortFunc(ahead, func(a, b *Survivor) int { return bytes.Compare(a.Descriptor.Range.Start, b.Descriptor.Range.Start) })
	var covering []*Survivor
	for _, rest := range ranges {
		for !rest.Empty() {
			for len(ahead) > 0 && bytes.Compare(ahead[0].Descriptor.Range.Start, rest.Start) <= 0 {
				covering = append(covering, ahead[0])
				ahead = ahead[1:]
			}
			covering = slices.DeleteFunc(covering, func(s *Survivor) bool { return !s.Descriptor.Range.Contains(rest.Start) })

			next := Piece{Keys: rest}
			if len(ahead) > 0 {
				next.Keys = next.Keys.Intersect(kv.Range{End: ahead[0].Descriptor.Range.Start})
			}
			if len(covering) > 0 {
				next.From = slices.MaxFunc(covering, (*Survivor).Compare)
				next.Keys = next.Keys.Intersect(next.From.Descriptor.Range)
			}
			pieces = appendPiece(pieces, next)
			rest.Start = next.Keys.End
		}
	}
	return pieces
}

// appendPiece extends the last piece, if next is of the same schema and from the same survivor.
func appendPiece(pieces []Piece, next Piece) []Piece {
	if len(pieces) > 0 {
		last := &pieces[len(pieces)-1]
		if last.From == next.From && lut.SchemaOf(last.Keys.Start) == lut.SchemaOf(next.Keys.Start) {
			last.Keys.End = next.Keys.End
			return pieces
		}
	}
	return append(pieces, next)
}
