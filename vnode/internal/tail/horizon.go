package tail

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/kv"
)

const maxParts = 8

// Horizon gives each key of a partition a version up to which something may be unknown.
// One version for all would do but for merges, where a half that nobody has watched would
// cost the other's watchers their place. Copies share nothing that changes.
type Horizon struct {
	all kv.Version
	// parts are higher than all.
	parts []part
}

type part struct {
	keys    kv.Range
	version kv.Version
}

// Over returns the highest version of any of keys.
func (h *Horizon) Over(keys kv.Range) kv.Version {
	version := h.all
	for _, p := range h.parts {
		if p.keys.Overlaps(keys) {
			version = max(version, p.version)
		}
	}
	return version
}

// Raise lifts every key to a version.
func (h *Horizon) Raise(version kv.Version) {
	passed := func(p part) bool { return p.version <= version }
	if h.all = max(h.all, version); slices.ContainsFunc(h.parts, passed) {
		h.parts = slices.DeleteFunc(slices.Clone(h.parts), passed)
	}
}

// raiseOver lifts at least some keys to a version.
func (h *Horizon) raiseOver(keys kv.Range, version kv.Version) {
	if version <= h.all || keys.Empty() {
		return
	}
	covered := func(p part) bool { return p.version <= version && p.keys.Intersect(keys).Equal(p.keys) }
	if h.parts = append(slices.DeleteFunc(slices.Clone(h.parts), covered), part{keys, version}); len(h.parts) > maxParts {
		h.coarsen()
	}
}

// coarsen joins the two parts that touch and differ least, or else does without the lowest.
func (h *Horizon) coarsen() {
	slices.SortStableFunc(h.parts, func(a, b part) int { return bytes.Compare(a.keys.Start, b.keys.Start) })
	best, least := -1, kv.Version(0)
	for i, b := range h.parts[1:] {
		a := h.parts[i]
		if gap := max(a.version, b.version) - min(a.version, b.version); bytes.Compare(a.keys.End, b.keys.Start) >= 0 && (best < 0 || gap < least) {
			best, least = i, gap
		}
	}
	if best < 0 {
		h.Raise(slices.MinFunc(h.parts, func(a, b part) int { return cmp.Compare(a.version, b.version) }).version)
		return
	}
	a, b := h.parts[best], h.parts[best+1]
	keys := kv.Range{Start: a.keys.Start, End: slices.MaxFunc([][]byte{a.keys.End, b.keys.End}, bytes.Compare)}
	h.parts = slices.Replace(h.parts, best, best+2, part{keys, max(a.version, b.version)})
}

// Join returns the horizon of a merge, in which h has own and o has others.
func (h *Horizon) Join(own kv.Range, o *Horizon, others kv.Range) Horizon {
	joined := Horizon{all: min(h.all, o.all)}
	take := func(half *Horizon, keys kv.Range) {
		joined.raiseOver(keys, half.all)
		for _, p := range half.parts {
			joined.raiseOver(p.keys.Intersect(keys), p.version)
		}
	}
	take(h, own)
	take(o, others)
	return joined
}

// Append appends the encoded horizon to b.
func (h *Horizon) Append(b []byte) []byte {
	b = codec.AppendUint(codec.AppendUint(b, uint64(h.all)), uint64(len(h.parts)))
	for _, p := range h.parts {
		b = codec.AppendUint(codec.AppendBytes(codec.AppendBytes(b, p.keys.Start), p.keys.End), uint64(p.version))
	}
	return b
}

// Read decodes a horizon, which shares r's buffer.
func (h *Horizon) Read(r *codec.Reader) {
	*h = Horizon{all: kv.Version(r.Uint())}
	for range r.Count(3) {
		h.parts = append(h.parts, part{kv.Range{Start: r.Bytes(), End: r.Bytes()}, kv.Version(r.Uint())})
	}
}
