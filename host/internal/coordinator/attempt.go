package coordinator

import (
	"bytes"
	"context"
	"crypto/rand"
	"log/slog"
	"time"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/replication"
	"github.com/caracal-kv/caracal/vnode"
)

// maxLockedBytes bounds a ballot's list of ranges. A longer one becomes one range.
const maxLockedBytes = 256 << 10

const levelTrace = slog.LevelDebug - 2

// attempt is one try of a transaction.
type attempt struct {
	*Coordinator
	op.CommitRequest
	txn   *op.Op
	limit *time.Timer
	// base is the time from which TTLs count.
	base int64
	// rest has the items that are not locked.
	rest        op.Items
	lockedBytes int
}

func (c *Coordinator) attempt(ctx context.Context, call replication.Call, home *vnode.Vnode, limit *time.Timer) {
	a := attempt{Coordinator: c, limit: limit, txn: call.Op(), base: max(c.Now().UnixNano(), 1), rest: call.Op().Value}
	_, _ = rand.Read(a.ID[:]) // documented never to fail
	a.Anchor, a.StartTimestamp = bytes.Clone(a.txn.Key), home.StartTimestamp()
	if !c.enter(a.ID) {
		call.Finish(op.Failed(errBusy))
		return
	}
	result := a.lockAndCommit(ctx, home.Descriptor().Range)
	c.decided(a.ID)
	var verdict op.Decision
	if bytes.Equal(result.Data, a.ID[:]) {
		verdict = op.Decision{Version: result.Version, Branch: op.Branch(result.Number)}
	}
	known := result.Err == nil || !result.Err.Is(kv.ErrOutcomeUnknown)
	result.Data, a.txn, a.rest, a.Evaluated = nil, nil, nil, op.Evaluation{}
	if call.Finish(result); !known {
		verdict, known = c.settle(ctx, &a.Attempt)
	}
	resolved := known && c.resolve(ctx, a.ID, verdict, a.Intents)
	if resolved {
		a.step(ctx, "a transaction has resolved its locks")
	}
	c.leave(a.ID, resolved && verdict.Version != 0)
}

func (a *attempt) lockAndCommit(ctx context.Context, home kv.Range) op.Result {
	// Items that the home has once found scattered are locked one by one, each in its turn.
	for scattered := home.Contains(a.rest.First()); ; {
		fits := len(a.rest) == 0 || len(a.rest)+a.Evaluated.Bytes <= kv.MaxTxnBytes
		if first := a.rest.First(); fits && (len(a.rest) == 0 || bytes.Equal(first, a.Anchor) || !scattered && home.Contains(first)) {
			a.step(ctx, "a transaction has its locks")
			result := a.insist(ctx, op.Op{Kind: op.Commit, Key: a.Anchor, Value: a.rest, Number: a.txn.Number, Expiry: op.Expiry{Expires: a.base}, ID: a.txn.ID, KeysOnly: a.txn.Kind == op.ReadOnlyTxn, Context: a.Append(nil)})
			switch {
			case result.Err == nil:
				a.step(ctx, "a transaction has committed")
			case result.Err.Is(op.ErrAborted):
				return unapplied(result.Err)
			case result.Err.Is(op.ErrScattered):
				scattered = true
				continue
			}
			return result
		}
		if failure := a.lockNext(ctx); failure != nil {
			return unapplied(failure)
		}
		a.step(ctx, "a transaction has locked some keys")
	}
}

// step renews the attempt's time, and logs how far it has come at a level below debug.
func (a *attempt) step(ctx context.Context, what string) {
	a.limit.Reset(attemptTimeout)
	a.Log.Log(ctx, levelTrace, what)
}

// lockNext locks at least one more item. It leaves the last for the commit if it can.
func (a *attempt) lockNext(ctx context.Context) *kv.Error {
	part, _ := a.cut(a.rest)
	if others, _ := part.Below(a.Anchor); len(others) > 0 {
		part = others
	}
	locked := kv.Range{Start: bytes.Clone(part.First())}
	result := a.insist(ctx, op.Op{Kind: op.Prepare, Key: locked.Start, Value: part, Number: a.txn.Number, Expiry: op.Expiry{Expires: a.base}, Context: a.Attempt.Append(nil)})
	if result.Err != nil {
		return result.Err // a lock that it may have taken is left to its partition
	}
	locked.End = bytes.Clone(result.Resume)
	if a.Intents, a.lockedBytes = append(a.Intents, locked), a.lockedBytes+len(locked.Start)+len(locked.End); a.lockedBytes > maxLockedBytes {
		a.Intents = []kv.Range{{Start: a.Intents[0].Start, End: locked.End}}
	}
	_, a.rest = a.rest.Below(locked.End)
	return join(&a.Evaluated, &result)
}

// join adds the finding in the result of a Lock or a Peek.
func join(to *op.Evaluation, result *op.Result) *kv.Error {
	var found op.Evaluation
	r := codec.NewReader(result.Data)
	if found.Read(&r); r.Err() != nil {
		return kv.ErrUnavailable.Withf("a partition's answer cannot be read")
	}
	to.Join(&found)
	return nil
}
