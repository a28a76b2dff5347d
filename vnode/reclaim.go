package vnode

import (
	"context"

	"github.com/caracal-kv/caracal/internal/store"
)

// reclaim gives the space of deleted keys back to the file system.
func reclaim(ctx context.Context, host *shared, spans []store.Span) {
	for _, span := range spans {
		if err := host.scheduler.Disk.Reclaim(ctx, span); err != nil && ctx.Err() == nil {
			host.log.Warn("could not free the space of deleted records yet", "error", err)
		}
	}
}

// reclaimLogs frees the space of entries that reached a file before they were truncated. The engine
// compacts where files pile up on the same keys. A log never comes back to a key, so the engine
// would keep hundreds of such files.
func reclaimLogs(ctx context.Context, host *shared, index *index) {
	disk := host.scheduler.Disk
	excess := disk.Occupied(store.Logs.All()) - disk.CacheBytes()
	if excess <= 0 {
		return
	}
	for _, v := range index.All() {
		if !v.Descriptor().InMemory {
			excess -= 2 * v.group.LogBytes() // so that more is freed than is written again
		}
	}
	if excess > 0 {
		host.log.Debug("reclaiming the space of truncated logs")
		reclaim(ctx, host, []store.Span{store.Logs.All()})
	}
}
