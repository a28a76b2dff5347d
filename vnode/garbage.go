package vnode

import (
	"bytes"
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/vnode/internal/records"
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

// occupied estimates the bytes of files that the records of some ranges take, deleted or not.
func occupied(engine *store.Engine, ranges ...kv.Range) (total int64) {
	for _, keys := range ranges {
		if !keys.Empty() {
			total += engine.Occupied(store.Records.Span(keys))
		}
	}
	return total
}

// garbageCollector has the engine compact the ranges that have much garbage. It is apart from the
// other background tasks, which a long compaction would hold up.
type garbageCollector struct {
	host  *shared
	index *index
}

func (c garbageCollector) run(ctx context.Context) {
	pace.Every(ctx, garbageInterval, func() { c.collect(ctx) })
}

func (c garbageCollector) collect(ctx context.Context) {
	ranges := c.takeWorthwhile()
	if len(ranges) == 0 {
		return
	}
	var spans []store.Span
	for _, r := range ranges {
		spans = append(spans, records.Spans(r.keys)...)
	}
	spans = append(spans, store.Logs.All()) // The records have been in the logs too.
	spans = slices.DeleteFunc(spans, func(span store.Span) bool { return c.host.scheduler.Disk.Occupied(span) == 0 })
	c.host.log.Debug("reclaiming the space of removed records")
	reclaim(ctx, c.host, spans)
}

// takeWorthwhile returns the ranges that are worth a compaction. It joins ranges with little between
// them, because a compaction rewrites whole files, and small partitions share a file.
func (c garbageCollector) takeWorthwhile() (ranges []garbageRange) {
	disk := c.host.scheduler.Disk
	for _, r := range c.host.garbage.take() {
		last := len(ranges) - 1
		switch {
		case r.bytes < occupied(disk, r.keys)/garbageDivisor:
			if c.index.withLog(r.log) != nil {
				c.host.garbage.keep(r)
			}
		case last >= 0 && occupied(disk, kv.Range{Start: ranges[last].keys.End, End: r.keys.Start}) <= r.bytes:
			ranges[last].join(r)
		default:
			ranges = append(ranges, r)
		}
	}
	return ranges
}
