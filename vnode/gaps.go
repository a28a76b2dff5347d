package vnode

import (
	"bytes"
	"slices"

	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
)

const (
	maxGaps = 8
	// A gap is looked for once so many keys have been deleted, and kept if the
	// engine had to step over so many.
	gapDeletes = 32
)

// gaps remembers some ranges that hold no record. The engine steps over deleted
// keys one by one until it has compacted them, so without this a prefix that is
// used as a queue would take longer to read from with each item taken off it.
// It is no part of the replicated state.
type gaps struct {
	known   []kv.Range // the last used first
	deletes int
}

// filled notes that key has a record.
func (g *gaps) filled(key []byte) {
	for i, gap := range g.known {
		if gap.Contains(key) {
			g.known[i].End = bytes.Clone(key)
		}
	}
}

// skip returns r without the empty stretch that it begins with.
func (g *gaps) skip(from store.Reader, r kv.Range) (kv.Range, error) {
	if g.deletes < gapDeletes {
		return r, nil
	}
	gap := kv.Range{Start: r.Start, End: r.Start}
	i := slices.IndexFunc(g.known, func(known kv.Range) bool { return known.Contains(r.Start) })
	if i >= 0 {
		gap = g.known[i]
		g.known = slices.Delete(g.known, i, i+1)
	}
	if r.Start = gap.End; !r.Empty() {
		first, skipped, err := from.First(store.Records.Span(r))
		if err != nil {
			return r, err
		}
		if r.Start = r.End; first != nil {
			r.Start = first[1:]
		}
		if i < 0 && skipped < gapDeletes {
			return r, nil
		}
	}
	gap = kv.Range{Start: bytes.Clone(gap.Start), End: bytes.Clone(r.Start)}
	g.known = slices.Insert(g.known[:min(len(g.known), maxGaps-1)], 0, gap)
	return r, nil
}
