package coordinator

import (
	"context"
	"sync"
	"time"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/vnode"
)

const (
	// What has lasted from one pass to the next is looked into.
	tidyInterval = 200 * time.Millisecond
	// maxChores is high so that those which wait for one partition leave room for others.
	maxChores    = 1024
	choreTimeout = 10 * time.Second
)

// leftover is something that an attempt has left in one vnode. With a zero id it is all
// the verdicts there that may be forgotten.
type leftover struct {
	vnode   *vnode.Vnode
	id      op.AttemptID
	verdict bool
}

// tidier settles what attempts leave in the partitions that this host leads.
type tidier struct {
	*Coordinator
	seen map[leftover]bool

	busyMu sync.Mutex
	busy   map[leftover]bool
}

// Tidy starts to settle abandoned locks, and to forget verdicts.
func (c *Coordinator) Tidy() {
	t := &tidier{Coordinator: c, busy: map[leftover]bool{}}
	c.crew.Go(func(ctx context.Context) { pace.Every(ctx, tidyInterval, t.pass) })
}

func (t *tidier) pass() {
	t.mu.Lock()
	resolved, before := t.resolved, t.seen
	t.resolved, t.seen = map[op.AttemptID]bool{}, map[leftover]bool{}
	t.mu.Unlock()
	for _, v := range t.Vnodes.Transacting() {
		if v.Leader() != t.Self {
			continue
		}
		var forget []byte
		for _, loose := range v.Unresolved() {
			name := leftover{v, loose.ID, loose.Decision != nil}
			if name.verdict && resolved[loose.ID] {
				forget = append(forget, loose.ID[:]...)
			} else if t.seen[name] = true; before[name] && !t.runs(loose.ID) {
				t.start(name, func(ctx context.Context) { t.finish(ctx, &loose) })
			}
		}
		if len(forget) > 0 {
			t.start(leftover{vnode: v}, func(ctx context.Context) {
				t.Do(ctx, op.Op{Kind: op.DeleteTxnRecords, Key: v.Descriptor().Range.Start, Value: forget})
			})
		}
	}
}

func (t *tidier) runs(id op.AttemptID) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	_, runs := t.running[id]
	return runs
}

// start leaves to a later pass what it has no room for.
func (t *tidier) start(name leftover, chore func(context.Context)) {
	t.busyMu.Lock()
	defer t.busyMu.Unlock()
	if t.busy[name] || len(t.busy) >= maxChores {
		return
	}
	t.busy[name] = t.crew.Go(func(ctx context.Context) {
		ctx, cancel := context.WithTimeout(ctx, choreTimeout)
		defer cancel()
		chore(ctx)
		t.busyMu.Lock()
		defer t.busyMu.Unlock()
		delete(t.busy, name)
	})
}

func (t *tidier) finish(ctx context.Context, loose *vnode.Unresolved) {
	if loose.Decision == nil {
		if verdict, known := t.settle(ctx, &loose.Attempt); known {
			t.resolve(ctx, loose.ID, verdict, loose.Intents)
		}
	} else if t.resolve(ctx, loose.ID, *loose.Decision, loose.Intents) {
		t.Log.Debug("finished a transaction for its coordinator")
		t.mu.Lock()
		defer t.mu.Unlock()
		t.resolved[loose.ID] = true
	}
}
