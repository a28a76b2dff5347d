package redisapi

import (
	"context"
	"errors"
	"maps"
	"slices"
	"strconv"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
)

var (
	errWatchedChanged = errors.New("a watched key has changed")
	errContended      = errors.New("another write has changed the keys meanwhile")
)

// runOptions says when a run of steps is given up.
type runOptions struct {
	// watched has the version that each key must still have, and zero for one that must be missing.
	watched map[string]kv.Version
	// oneTry is for steps that need not be atomic, and would have fewer conflicts if run one by one.
	oneTry bool
}

// update runs steps against an overlay, and stores its writes if all that was read is still so.
func update(ctx context.Context, schema *client.Schema, steps []step, how runOptions) (replies []reply, err error) {
	keys := keysToRead(steps, how)
	tried := false
	wrote := false
	var refusal error
	err = schema.Update(ctx, func(tx *client.Tx) error {
		switch {
		case tried && !wrote:
			// Its reads were one snapshot, so its answer stands. To read again could go
			// on for ever at a key that others keep writing.
			return refusal
		case tried && how.oneTry:
			return errContended
		}
		found, err := tx.GetMany(keys)
		if err != nil {
			return err
		}
		o := newOverlay(keys, found)
		refusal = o.check(how.watched)
		if refusal == nil {
			replies, refusal = o.runAll(ctx, steps)
		}
		tried = true
		wrote = refusal == nil && len(o.writes) > 0
		if wrote {
			o.store(tx)
		}
		return refusal
	})
	return replies, err
}

// keysToRead leaves out a key that is first put, as a change to it would be no conflict.
func keysToRead(steps []step, how runOptions) (keys [][]byte) {
	seen := map[string]bool{}
	for _, key := range slices.Sorted(maps.Keys(how.watched)) {
		keys = append(keys, []byte(key))
		seen[key] = true
	}
	for _, s := range steps {
		for _, o := range s.ops {
			if !seen[string(o.Key)] && o.Kind != kv.OpPut {
				keys = append(keys, o.Key)
			}
			seen[string(o.Key)] = true
		}
	}
	return keys
}

func versionOf(record *kv.Record) kv.Version {
	if record == nil {
		return 0
	}
	return record.Version
}

// overlay is some keys as the steps so far have left them.
type overlay struct {
	// records has nil for a missing key.
	records map[string]*kv.Record
	// writes has the last put or delete of each key, and writtenBytes the size of their values.
	writes       map[string]kv.Op
	writtenBytes int
}

func newOverlay(keys [][]byte, found []*kv.Record) *overlay {
	o := &overlay{records: make(map[string]*kv.Record, len(keys)), writes: map[string]kv.Op{}}
	for i, key := range keys {
		o.records[string(key)] = found[i]
	}
	return o
}

func (o *overlay) check(watched map[string]kv.Version) error {
	for key, version := range watched {
		if versionOf(o.records[key]) != version {
			return errWatchedChanged
		}
	}
	return nil
}

// runAll checks its limits as it goes, since a few bytes of SETRANGE can make megabytes.
func (o *overlay) runAll(ctx context.Context, steps []step) ([]reply, error) {
	replies := make([]reply, len(steps))
	replyBytes := 0
	for i, s := range steps {
		replies[i] = o.run(s)
		replyBytes += replies[i].size()
		switch {
		case o.writtenBytes > kv.MaxTxnBytes:
			return nil, op.ErrTxnTooLarge
		case replyBytes > maxReplyBytes:
			return nil, errReplyTooLarge
		case ctx.Err() != nil:
			return nil, kv.ErrUnavailable.Withf("timed out")
		}
		// The reply may be a slice of a value that the next step replaces, and must not keep all of it alive.
		replies[i].text = slices.Clone(replies[i].text)
	}
	return replies, nil
}

func (o *overlay) run(s step) reply {
	results := make([]*kv.Record, len(s.ops))
	for i, next := range s.ops {
		results[i] = o.records[string(next.Key)]
		if next.Kind == kv.OpIncr {
			sum, refusal := add(results[i], next.By)
			if refusal != nil {
				return *refusal // an increment is alone in its step
			}
			o.write(rewrite(next.Key, strconv.AppendInt(nil, sum, 10), results[i]))
			results[i] = o.records[string(next.Key)]
		} else if next.Kind != kv.OpGet {
			o.write(next)
		}
	}
	if !s.decides() {
		return s.answer(results)
	}
	r, writes := s.decide(results)
	for _, w := range writes {
		o.write(w)
	}
	return r
}

func (o *overlay) write(w kv.Op) {
	key := string(w.Key)
	o.writtenBytes += len(w.Value) - len(o.writes[key].Value)
	o.writes[key] = w
	o.records[key] = nil
	if w.Kind == kv.OpPut {
		o.records[key] = &kv.Record{Value: w.Value, Expires: expiry{w.TTL, w.Expires}.time()}
	}
}

func (o *overlay) store(tx *client.Tx) {
	for _, w := range o.writes {
		if w.Kind == kv.OpPut {
			tx.Put(w.Key, w.Value, expiryOptions(w)...)
		} else {
			tx.Delete(w.Key)
		}
	}
}
