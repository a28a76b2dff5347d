package vnode

import (
	"bytes"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

const (
	garbageInterval = 30 * time.Second
	// leastGarbageBytes is what a host must have removed before it looks at its garbage again.
	leastGarbageBytes = 4 << 20
	// A range is compacted once its garbage is a quarter of what it occupies. So a compaction
	// writes at most three bytes for each that it frees.
	garbageDivisor = 4
)

// garbage estimates where removed records still take space on a host's disk. The engine frees that
// space only when later writes make it compact those keys, which on an idle host is never.
//
// The estimates are kept by log, with their keys, so they outlast a replica that is merged or
// destroyed. They do not outlast the process.
type garbage struct {
	mu    sync.Mutex
	byLog map[lut.LogID]garbageRange
	// addedBytes is what has been added since the last take.
	addedBytes int64
}

type garbageRange struct {
	log   lut.LogID
	keys  kv.Range
	bytes int64
}

func (r *garbageRange) join(other garbageRange) {
	if bytes.Compare(other.keys.Start, r.keys.Start) < 0 {
		r.keys.Start = other.keys.Start
	}
	if bytes.Compare(other.keys.End, r.keys.End) > 0 {
		r.keys.End = other.keys.End
	}
	r.bytes += other.bytes
}

// add takes the bytes that have been removed from a replica.
func (g *garbage) add(d *lut.Descriptor, removedBytes int64) {
	if removedBytes <= 0 || d.InMemory {
		return
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	g.addedBytes += removedBytes
	g.insert(garbageRange{log: d.Log, keys: d.Range, bytes: removedBytes})
}

// keep takes back a range that is not yet worth a compaction.
func (g *garbage) keep(r garbageRange) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.insert(r)
}

func (g *garbage) insert(r garbageRange) {
	if g.byLog == nil {
		g.byLog = map[lut.LogID]garbageRange{}
	}
	if known, found := g.byLog[r.log]; found {
		r.join(known)
	}
	g.byLog[r.log] = r
}

// take removes and returns all the ranges in the order of keys, if enough has been added to them.
func (g *garbage) take() []garbageRange {
	g.mu.Lock()
	taken := g.byLog
	if g.addedBytes < leastGarbageBytes {
		g.mu.Unlock()
		return nil
	}
	g.byLog = nil
	g.addedBytes = 0
	g.mu.Unlock()
	return slices.SortedFunc(maps.Values(taken), func(a, b garbageRange) int { return bytes.Compare(a.keys.Start, b.keys.Start) })
}
