// Package coordinator carries out transactions across partitions. It is part of the
// server and no API.
//
// A transaction's home is the partition of its last key, and that partition's leader
// coordinates. It locks the other keys in their order, so no two transactions wait for each
// other. A lock holds what both branches would do to its key. Then one entry at home
// evaluates the last keys, chooses the branch and the version, and stores that verdict
// with the client's receipt. The client has its answer then; the locks are resolved after.
//
// Whoever leads a partition with a lock that stays asks the home for the verdict. If there is
// none, and no coordinator there is at work on it, the home aborts the attempt in its log, so
// a late commit fails. Time decides only when to ask.
//
//   - No Lock is sent twice unless the first is known not to have been applied. So a
//     committed attempt gains no lock after its verdict, and that can be forgotten once
//     its locks are resolved.
//   - A transaction's version is above the clock of each of its partitions when it was locked,
//     and each clock passes it when it is resolved. So versions are a serial order.
package coordinator

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication"
	"github.com/caracal-kv/caracal/vnode"
)

const (
	// maxAttempts bounds those under way, with those that have been answered and are being resolved.
	maxAttempts = 8192
	// An attempt has this long for each step.
	attemptTimeout = 20 * time.Second
	// A step that is known not to be applied is tried again after each doubling of
	// firstPause up to lastPause, which outlasts a merge or a hand-over.
	firstPause, lastPause = 2 * time.Millisecond, 512 * time.Millisecond
)

var (
	errBusy     = kv.ErrOverloaded.Withf("the host coordinates too many transactions: send fewer at once")
	errStopping = kv.ErrUnavailable.Withf("the host is stopping")
)

// Options is what a Coordinator needs of its host.
type Options struct {
	Self   kv.HostID
	Feed   *lut.Feed
	Vnodes *vnode.Set
	// Do makes one try of an operation.
	Do  func(context.Context, op.Op) op.Result
	Now func() time.Time
	Log *slog.Logger
}

// Coordinator runs a host's attempts, and settles those that others have left.
type Coordinator struct {
	Options
	crew *pace.Stopper

	mu sync.Mutex
	// running says of each attempt whether it may still commit.
	running map[op.AttemptID]bool
	// resolved has those whose verdicts may be forgotten.
	resolved map[op.AttemptID]bool
}

// New returns a coordinator that is not yet tidying.
func New(o Options) *Coordinator {
	return &Coordinator{Options: o, crew: pace.NewStopper(), running: map[op.AttemptID]bool{}, resolved: map[op.AttemptID]bool{}}
}

// Close ends every attempt.
func (c *Coordinator) Close() { c.crew.Close() }

// Begin takes on a Txn or a Look that its home has found scattered.
func (c *Coordinator) Begin(call replication.Call, home *vnode.Vnode) {
	begun := c.crew.Go(func(ctx context.Context) {
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		limit := time.AfterFunc(attemptTimeout, cancel)
		defer limit.Stop()
		if o := call.Op(); o.Kind == op.ReadOnlyTxn {
			if result, ok := c.glimpse(ctx, o); ok {
				call.Finish(result)
				return
			}
			c.Log.Debug("a snapshot had to take locks")
		}
		c.attempt(ctx, call, home, limit)
	})
	if !begun {
		call.Finish(op.Failed(errStopping))
	}
}

// Undecided reports whether a Settle is for an attempt that this host may still commit.
func (c *Coordinator) Undecided(settle *op.Op) bool {
	var id op.AttemptID
	copy(id[:], settle.Context)
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.running[id]
}

func (c *Coordinator) enter(id op.AttemptID) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.running) >= maxAttempts {
		return false
	}
	c.running[id] = true
	return true
}

func (c *Coordinator) decided(id op.AttemptID) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.running[id] = false
}

func (c *Coordinator) leave(id op.AttemptID, resolved bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if delete(c.running, id); resolved {
		c.resolved[id] = true
	}
}

// insist repeats an operation for a short while, as long as it is known not to be applied,
// or may be applied twice.
func (c *Coordinator) insist(ctx context.Context, o op.Op) op.Result {
	twice := o.Kind != op.Prepare && o.Kind != op.Commit
	for pause := firstPause; ; pause *= 2 {
		start, result := time.Now(), c.Do(ctx, o)
		failure := result.Err
		passing := failure != nil && (failure.Is(kv.ErrUnavailable) || failure.Is(kv.ErrOverloaded) || twice && failure.Is(kv.ErrOutcomeUnknown))
		if !passing || pause > lastPause || time.Since(start) > lastPause || !pace.Sleep(ctx, pause) {
			return result
		}
	}
}

// settle returns an attempt's verdict, and reports whether it has one.
func (c *Coordinator) settle(ctx context.Context, a *op.Attempt) (verdict op.Decision, _ bool) {
	result := c.insist(ctx, op.Op{Kind: op.Push, Key: a.Anchor, Context: a.Append(nil)})
	r := codec.NewReader(result.Data)
	verdict.Read(&r)
	return verdict, result.Err == nil && r.Err() == nil
}

// resolve applies a verdict to an attempt's locks, and reports whether all are gone.
func (c *Coordinator) resolve(ctx context.Context, id op.AttemptID, verdict op.Decision, locked []kv.Range) bool {
	var failed atomic.Bool
	inParallel(len(locked), func(i int) {
		o := op.Op{Kind: op.Resolve, Key: locked[i].Start, End: locked[i].End, Value: verdict.Append(nil), Context: id[:]}
		for len(o.Key) > 0 {
			result := c.insist(ctx, o)
			if o.Key = result.Resume; result.Err != nil {
				failed.Store(true)
			}
		}
	})
	return !failed.Load()
}

// maxParallel bounds the requests that one transaction has under way.
const maxParallel = 16

func inParallel(count int, work func(i int)) {
	if count == 1 {
		work(0)
		return
	}
	var group errgroup.Group
	group.SetLimit(maxParallel)
	for i := range count {
		group.Go(func() error {
			work(i)
			return nil
		})
	}
	_ = group.Wait()
}

// cut returns the first items that the table has in one partition, and the rest.
func (c *Coordinator) cut(items op.Items) (first, rest op.Items) {
	if p, known := c.Feed.Table().PartitionOf(items.First()); known && len(p.Range.End) > 0 {
		return items.Below(p.Range.End)
	}
	return items, nil
}

// unapplied returns the failure of a step before the commit, as the client must see it.
func unapplied(failure *kv.Error) op.Result {
	if failure.Is(kv.ErrOutcomeUnknown) || failure.Is(op.ErrAborted) {
		failure = kv.ErrUnavailable.Withf("%v", failure)
	}
	return op.Failed(failure)
}
