// Package coordinator carries out transactions across partitions. It is part of the server and no API.
//
// The protocol is in package replication/txn, as step machines. This package drives those machines,
// and adds what they leave out: goroutines, the clock, random ids, timeouts, and the pauses between
// the tries of an operation.
package coordinator

import (
	"context"
	"crypto/rand"
	"log/slog"
	"sync"
	"time"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication"
	"github.com/caracal-kv/caracal/replication/txn"
)

// progressTimeout is how long a transaction may take from one milestone to the next. The whole
// transaction has no limit, as it may span any number of partitions.
const progressTimeout = 20 * time.Second

// levelTrace is the log level of milestones, which are too many for the debug level.
const levelTrace = slog.LevelDebug - 2

// milestoneMessages has the log message of each milestone. Tests of whole clusters wait for these
// messages, to kill a host at an exact step.
var milestoneMessages = [...]string{
	txn.PreparedSome: "a transaction has locked some keys",
	txn.PreparedAll:  "a transaction has its locks",
	txn.Committed:    "a transaction has committed",
	txn.Resolved:     "a transaction has resolved its locks",
}

var (
	errBusy     = kv.ErrOverloaded.Withf("the host coordinates too many transactions: send fewer at once")
	errStopping = kv.ErrUnavailable.Withf("the host is stopping")
)

// Options is what a Coordinator needs of its host.
type Options struct {
	Self kv.HostID
	Feed *lut.Feed
	// Do routes an operation to its partition once, and returns when it has the result or the context ends.
	Do  func(context.Context, op.Op) op.Result
	Now func() time.Time
	Log *slog.Logger
}

// AnchorReplica is this host's replica of the partition that holds a transaction's anchor.
// *vnode.Vnode implements it.
type AnchorReplica interface {
	Descriptor() *lut.Descriptor
	StartTimestamp() kv.Version
}

// Coordinator runs the transactions whose anchors lie in partitions that its host leads. It also
// finishes what other coordinators have left in those partitions.
type Coordinator struct {
	Options
	stopper *pace.Stopper

	mu       sync.Mutex
	attempts *txn.Registry
}

// New returns a coordinator. Its recovery does not run before StartRecovery.
func New(o Options) *Coordinator {
	return &Coordinator{Options: o, stopper: pace.NewStopper(), attempts: txn.NewRegistry()}
}

// Close cancels every transaction and the recovery, and waits for their goroutines.
func (c *Coordinator) Close() { c.stopper.Close() }

// Begin takes over a Txn or a ReadOnlyTxn that the anchor's partition has answered as scattered. It
// does not block, and the call is finished exactly once.
func (c *Coordinator) Begin(call replication.Call, anchor AnchorReplica) {
	started := c.stopper.Go(func(ctx context.Context) { c.coordinate(ctx, call, anchor) })
	if !started {
		call.Finish(op.Failed(errStopping))
	}
}

func (c *Coordinator) coordinate(ctx context.Context, call replication.Call, anchor AnchorReplica) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	timeout := time.AfterFunc(progressTimeout, cancel)
	defer timeout.Stop()

	if call.Op().Kind == op.ReadOnlyTxn {
		collect := txn.NewDoubleCollect(call.Op(), c.Feed.Table())
		c.drive(ctx, collect, nil)
		if result, ok := collect.Result(); ok {
			call.Finish(result)
			return
		}
		c.Log.Debug("a read-only transaction had to prepare intents")
	}
	c.runAttempt(ctx, call, anchor, timeout)
}

// runAttempt makes one attempt at a transaction. It restarts the timeout at each milestone.
func (c *Coordinator) runAttempt(ctx context.Context, call replication.Call, anchor AnchorReplica, timeout *time.Timer) {
	var id op.AttemptID
	_, _ = rand.Read(id[:]) // documented never to fail
	if !c.register(id) {
		call.Finish(op.Failed(errBusy))
		return
	}
	attempt := txn.NewAttempt(call.Op(), txn.Start{
		ID:          id,
		Now:         c.Now().UnixNano(),
		Timestamp:   anchor.StartTimestamp(),
		AnchorRange: anchor.Descriptor().Range,
	})
	c.drive(ctx, attempt, func(step txn.Step) {
		if step.Action == txn.Report {
			timeout.Reset(progressTimeout)
			c.Log.Log(ctx, levelTrace, milestoneMessages[step.Milestone])
			return
		}
		// From here on a push must get through, and the attempt's own push above all.
		c.markAnswered(id)
		call.Finish(step.Result)
		call = nil // frees the request, which can be large, while the intents are resolved
	})
	c.unregister(id, attempt.RecordObsolete())
}

// Undecided reports whether a Push is for an attempt that this host may still commit.
func (c *Coordinator) Undecided(push *op.Op) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.attempts.Undecided(push)
}

func (c *Coordinator) register(id op.AttemptID) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.attempts.Begin(id)
}

func (c *Coordinator) markAnswered(id op.AttemptID) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.attempts.Answered(id)
}

func (c *Coordinator) unregister(id op.AttemptID, recordObsolete bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.attempts.End(id, recordObsolete)
}

func (c *Coordinator) isRunning(id op.AttemptID) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.attempts.Running(id)
}

func (c *Coordinator) takeObsolete() map[op.AttemptID]bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.attempts.TakeObsolete()
}
