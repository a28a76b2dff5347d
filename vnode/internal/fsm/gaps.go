package fsm

import (
	"bytes"
	"slices"

	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/vnode/internal/records"
)

const (
	maxGaps = 8
	// Gaps are looked for once gapDeletes keys have been deleted, and a gap is kept if the
	// engine had to step over that many.
	gapDeletes = 32
)

// gaps remembers some ranges that hold no record.
//
// The engine steps over deleted keys one by one until it has compacted them. So without gaps,
// a prefix that is used as a queue would take longer to read from with each item taken off it.
type gaps struct {
	// known has the most recently used gap first.
	known   []kv.Range
	deletes int
}

// put ends any gap at key, which now has a record.
func (g *gaps) put(key []byte) {
	for i, gap := range g.known {
		if gap.Contains(key) {
			g.known[i].End = bytes.Clone(key)
		}
	}
}

// skip returns keys without the empty stretch that they begin with.
func (g *gaps) skip(from store.Reader, keys kv.Range) (kv.Range, error) {
	if g.deletes < gapDeletes {
		return keys, nil
	}
	gap, known := g.take(keys.Start)
	keys.Start = gap.End
	if !keys.Empty() {
		first, skipped, err := records.First(from, keys)
		if err != nil {
			return keys, err
		}
		keys.Start = first
		if first == nil {
			keys.Start = keys.End
		}
		if !known && skipped < gapDeletes {
			return keys, nil
		}
	}
	g.add(kv.Range{Start: bytes.Clone(gap.Start), End: bytes.Clone(keys.Start)})
	return keys, nil
}

// take removes and returns the gap that has key. If none has, it returns an empty gap at key.
func (g *gaps) take(key []byte) (gap kv.Range, known bool) {
	i := slices.IndexFunc(g.known, func(gap kv.Range) bool { return gap.Contains(key) })
	if i < 0 {
		return kv.Range{Start: key, End: key}, false
	}
	gap = g.known[i]
	g.known = slices.Delete(g.known, i, i+1)
	return gap, true
}

func (g *gaps) add(gap kv.Range) {
	kept := g.known[:min(len(g.known), maxGaps-1)]
	g.known = slices.Insert(kept, 0, gap)
}
