package coordinator

import (
	"context"
	"sync"
	"time"

	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/replication/txn"
)

const (
	// scanInterval is the time between two scans, and so the least age at which an intent is pushed.
	scanInterval = 200 * time.Millisecond
	// taskTimeout bounds one task of the recovery.
	taskTimeout = 10 * time.Second
)

// recoverer drives a txn.Recovery, with a goroutine for each task.
type recoverer struct {
	coordinator *Coordinator
	// list returns what attempts have left in the partitions that this host leads.
	list func() []txn.Partition

	mu       sync.Mutex
	recovery *txn.Recovery
}

// StartRecovery starts to resolve abandoned write intents, and to delete obsolete transaction records.
// list returns those of the partitions that this host leads. The recovery runs until Close.
func (c *Coordinator) StartRecovery(list func() []txn.Partition) {
	r := &recoverer{coordinator: c, list: list, recovery: txn.NewRecovery()}
	c.stopper.Go(func(ctx context.Context) { pace.Every(ctx, scanInterval, r.scan) })
}

func (r *recoverer) scan() {
	c := r.coordinator
	obsolete := c.takeObsolete()
	partitions := r.list()

	r.mu.Lock()
	tasks := r.recovery.Scan(partitions, obsolete, c.isRunning)
	r.mu.Unlock()

	for _, task := range tasks {
		// Go refuses a task only after Close, when the recovery's state no longer matters.
		c.stopper.Go(func(ctx context.Context) { r.run(ctx, task) })
	}
}

func (r *recoverer) run(ctx context.Context, task *txn.Task) {
	ctx, cancel := context.WithTimeout(ctx, taskTimeout)
	defer cancel()
	r.coordinator.drive(ctx, task, nil)

	r.mu.Lock()
	finishedTransaction := r.recovery.Finish(task)
	r.mu.Unlock()

	if finishedTransaction {
		r.coordinator.Log.Debug("finished a transaction for its coordinator")
	}
}
