package coordinator

import (
	"bytes"
	"context"
	"math"
	"slices"
	"sync/atomic"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
)

const maxGlimpses = 2

// peeked is what one round has read of some items.
type peeked struct {
	op.Evaluation
	failure *kv.Error
	// earliest is the lowest of their partitions' clocks, and removal the highest version of a removal there.
	earliest, removal kv.Version
}

// glimpse tries a Look without locks, and so without a write. It reads every key and then
// every key again. If none has changed, all were so at the moment between the two rounds.
func (c *Coordinator) glimpse(ctx context.Context, o *op.Op) (op.Result, bool) {
	var parts []op.Items
	for rest := op.Items(o.Value); len(rest) > 0; {
		var part op.Items
		part, rest = c.cut(rest)
		parts = append(parts, part)
	}
	for range maxGlimpses {
		var all op.Evaluation
		first := c.peekAll(ctx, parts, false)
		for i := range first {
			if first[i].failure != nil {
				return unapplied(first[i].failure), true
			}
			all.Join(&first[i].Evaluation)
		}
		if all.Failures[op.Then] != nil {
			return all.Result(0, 0), true
		}
		second, same := c.peekAll(ctx, parts, true), true
		for i := range parts {
			same = same && unchanged(parts[i], &first[i], &second[i])
		}
		if same {
			return all.Result(0, 0), true
		}
	}
	return op.Result{}, false
}

func unchanged(items op.Items, first, second *peeked) bool {
	count := 0
	for ; len(items) > 0; count++ {
		_, items = items.Next()
	}
	// A key that is missing both times may have come and gone.
	if second.failure != nil || count > len(first.Records) && second.removal > first.earliest {
		return false
	}
	return slices.EqualFunc(first.Records, second.Records, func(a, b kv.Record) bool { return a.Version == b.Version && bytes.Equal(a.Key, b.Key) })
}

func (c *Coordinator) peekAll(ctx context.Context, parts []op.Items, bare bool) []peeked {
	all := make([]peeked, len(parts))
	var size atomic.Int64
	inParallel(len(parts), func(i int) {
		p := &all[i]
		p.earliest = math.MaxUint64
		// Once too much has been read, the findings say so when they are joined.
		for rest := parts[i]; len(rest) > 0 && p.failure == nil && size.Load() <= kv.MaxTxnBytes; {
			result := c.insist(ctx, op.Op{Kind: op.ValidatingRead, Key: rest.First(), Value: rest, KeysOnly: bare})
			if p.failure = result.Err; p.failure == nil {
				var found op.Evaluation
				p.failure = join(&found, &result)
				p.Join(&found)
				size.Add(int64(found.Bytes))
				p.earliest, p.removal = min(p.earliest, found.Clock), max(p.removal, result.Version)
				_, rest = rest.Below(result.Resume)
			}
		}
	})
	return all
}
