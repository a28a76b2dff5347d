package vnode

import (
	"log/slog"
	"time"

	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication/dataplane"
	"github.com/caracal-kv/caracal/replication/raft"
	"github.com/caracal-kv/caracal/vnode/internal/expiry"
	"github.com/caracal-kv/caracal/vnode/internal/feed"
	"github.com/caracal-kv/caracal/vnode/internal/intents"
	"github.com/caracal-kv/caracal/vnode/internal/records"
)

// shared is what all the vnodes of a host use.
type shared struct {
	log  *slog.Logger
	self kv.HostID
	// incarnation is this run of the host.
	incarnation uint64
	started     time.Time
	scheduler   *raft.Scheduler
	tables      *lut.Feed
	stopper     *pace.Stopper

	dataPlane     *dataplane.Host
	watchers      feed.Server
	changes       *feed.Pool
	dedup         *records.DedupCache
	expiryQueue   *expiry.Queue
	advisoryLocks intents.AdvisoryLocks
	garbage       garbage
	checkpoints   checkpoints
	notices       *notices
}

// newShared returns everything but the data plane.
func newShared(scheduler *raft.Scheduler, tables *lut.Feed, incarnation uint64) *shared {
	cacheBytes := scheduler.Disk.CacheBytes()
	return &shared{
		log:         scheduler.Log,
		self:        scheduler.Self,
		incarnation: incarnation,
		started:     time.Now(),
		scheduler:   scheduler,
		tables:      tables,
		stopper:     pace.NewStopper(),
		watchers:    feed.Server{Table: tables.Table, Now: scheduler.Now, Log: scheduler.Log, Fault: scheduler.Fault},
		changes:     feed.NewPool(cacheBytes),
		dedup:       records.NewDedupCache(cacheBytes),
		expiryQueue: expiry.NewQueue(),
		notices:     newNotices(),
	}
}

func (s *shared) uptime() time.Duration { return time.Since(s.started) }

// fault reports an error, if there is one, as a local fault. The host then stops.
func (s *shared) fault(err error) error {
	if err != nil {
		s.scheduler.Fault(err)
	}
	return err
}
