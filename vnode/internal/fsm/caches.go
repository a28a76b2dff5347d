package fsm

import "github.com/caracal-kv/caracal/vnode/internal/records"

// Caches is what one replica remembers in order to read less. It is no part of the replicated
// state, and changes no result.
type Caches struct {
	gaps  gaps
	dedup records.DedupCacheShare
}

// NewCaches returns empty caches, with a share in the host's cache of deduplication records.
func NewCaches(dedup *records.DedupCache) Caches { return Caches{dedup: dedup.Share()} }

// Clear must be called when the replica's contents change other than through Apply.
func (c *Caches) Clear() {
	c.gaps.known = nil
	c.dedup.Clear()
}
