package vnode

import (
	"context"
	"slices"

	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/vnode/internal/records"
)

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
