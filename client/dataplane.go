package client

import (
	"cmp"
	"context"
	"errors"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
)

// perform evaluates an operation, whose keys are whole, in the way that the schema's protocol needs.
// With Raft that is a plain send. The rest of this file is for schemas in the data plane, which keeps
// no deduplication records, and so needs other means to apply a write at most once.
func (s *Schema) perform(ctx context.Context, traits op.Traits, o op.Op, idempotencyKey string) (op.Result, error) {
	switch {
	case s.session != nil && !traits.Causal:
		return op.Result{}, kv.ErrInvalid.Withf("schema %q takes no session, which is for chain replication: leave it out", s.name)
	case !traits.DataPlane:
		return s.client.send(ctx, o, idempotencyKey, false)
	case idempotencyKey != "" || needsRaft(&o):
		// The host refuses the operation, with an error that says what to use instead.
		return s.client.send(ctx, o, idempotencyKey, false)
	case o.Kind.Reads():
		return s.readInDataPlane(ctx, traits, o)
	default:
		return s.writeInDataPlane(ctx, traits, o)
	}
}

// needsRaft reports whether an operation must read and write in one atomic step, or is a transaction.
func needsRaft(o *op.Op) bool {
	readsThenWrites := o.Condition != op.Always || o.Kind == op.Incr || o.Kind == op.Append
	return readsThenWrites || o.Kind.Transacts()
}

// activeSession returns the caller's session, or else the session that the client's callers share.
func (s *Schema) activeSession() *Session { return cmp.Or(s.session, &s.client.shared) }

func (s *Schema) readInDataPlane(ctx context.Context, traits op.Traits, o op.Op) (op.Result, error) {
	session := s.activeSession()
	if traits.Causal {
		o.After = max(o.After, session.after())
	}
	anyReplica := traits.Causal && !o.Latest
	result, err := s.client.send(ctx, o, "", anyReplica)
	session.see(result.Seen, nil)
	return result, err
}

func (s *Schema) writeInDataPlane(ctx context.Context, traits op.Traits, o op.Op) (result op.Result, err error) {
	session := s.activeSession()
	if err := cmp.Or(o.Check(), session.stabilize(ctx, s.client)); err != nil {
		return op.Result{}, err
	}
	o.After = session.after()
	for {
		if traits.Stamped {
			result, err = s.client.writeStamped(ctx, o)
		} else {
			result, err = s.client.writeOnce(ctx, o)
		}
		// After these errors the write has not been applied and never will be, so it can start afresh.
		if !errors.Is(err, op.ErrTimestampClosed) && !errors.Is(err, op.ErrLapsed) {
			break
		}
	}
	if err != nil {
		return result, err
	}
	if s.session != nil {
		session.see(result.Seen, o.Key)
	} else {
		// In the shared session no write waits for another, so the key is not noted.
		session.see(result.Seen, nil)
	}
	return result, nil
}

// writeStamped fixes a write's timestamp first, so that it can be tried any number of times.
func (c *Client) writeStamped(ctx context.Context, o op.Op) (op.Result, error) {
	o.ID = c.slots.take(c.clocks.now(o.Key))
	defer c.slots.release(o.ID)
	askStamp := op.Op{Kind: op.Stamp, Key: o.Key, After: o.After, ID: o.ID}
	stamp, err := c.repeat(ctx, &wire.Request{Hops: 1, Op: askStamp}, nil, false)
	if err != nil {
		return stamp, err
	}
	o.Version = stamp.Seen
	o.Number = stamp.Number
	result, err := c.repeat(ctx, &wire.Request{Hops: 1, Op: o}, &o.ID, false)
	if o.Kind == op.Delete {
		result.Version = stamp.Version
	}
	return result, err
}

// writeOnce sends a write that gets its version from the replica at which it begins. It must not begin
// twice, as it would then be two writes. So if op.ErrBegun has told the client the version, later tries
// carry that version and continue the same write. If a try may have begun and no answer has come,
// writeOnce gives up with kv.ErrOutcomeUnknown.
func (c *Client) writeOnce(ctx context.Context, o op.Op) (result op.Result, _ error) {
	o.ID = c.slots.take(c.clocks.now(o.Key))
	defer c.slots.release(o.ID)
	request := &wire.Request{Hops: 1, Op: o}
	var begun op.Result // the first answer with op.ErrBegun
	var final error     // ends the retries, though retry would go on
	err := c.retry(ctx, o.Key, &o.ID, func(failures int) (*kv.Error, int64) {
		result = c.sendOnce(ctx, o.Key, request, failures, false).Result
		switch {
		case result.Err == nil:
		case result.Err.Is(op.ErrBegun):
			if begun.Seen == 0 {
				begun = result
				request.Op.Version = result.Seen
				request.Op.Number = result.Number
			}
			return kv.ErrOutcomeUnknown.Withf("too few of the partition's replicas have acknowledged the write"), 0
		case result.Err.Is(op.ErrLapsed), result.Err.Is(kv.ErrOutcomeUnknown) && begun.Seen == 0:
			final = result.Err
			return nil, 0
		}
		return result.Err, 0
	})
	if begun.Seen != 0 {
		result.Version = begun.Version
	}
	return result, cmp.Or(err, final)
}

// causalSnapshot reads keys as they all were at one version, into records.
//
// Each answer says from which version until which version it holds. The first round reads the latest
// record of every key, and the snapshot's version is the highest from which any of them holds. Each
// further round reads again, at that version, only the keys whose answers do not hold there.
func (s *Schema) causalSnapshot(ctx context.Context, traits op.Traits, keys [][]byte, records []*kv.Record) error {
	from := make([]kv.Version, len(keys))
	until := make([]kv.Version, len(keys))
	var at kv.Version
	for first := true; ; first = false {
		var missing []int
		for i := range keys {
			if first || from[i] > at || until[i] < at {
				missing = append(missing, i)
			}
		}
		if len(missing) == 0 {
			return nil
		}
		err := inParallel(len(missing), func(n int) error {
			i := missing[n]
			result, err := s.perform(ctx, traits, op.Op{Kind: op.Get, Key: keys[i], Version: at}, "")
			from[i] = result.Seen
			until[i] = kv.Version(result.Number)
			records[i] = nil
			if len(result.Records) > 0 {
				records[i] = &result.Records[0]
				records[i].Key = keys[i][op.PrefixBytes:]
			}
			return err
		})
		if err != nil {
			return err
		}
		for _, version := range from {
			at = max(at, version)
		}
	}
}

// announceDelete lets a host log a range that deleteEach is about to delete, of which it would
// otherwise see only single deletes. In the data plane every host refuses a DeleteRange, so the answer
// is of no use, and one try is enough: the delete must not depend on it.
func (c *Client) announceDelete(ctx context.Context, keys kv.Range) {
	if keys.Empty() {
		return
	}
	request := &wire.Request{Hops: 1, Op: op.Op{Kind: op.DeleteRange, Key: keys.Start, End: keys.End}}
	c.sendOnce(ctx, keys.Start, request, 0, true)
}

// deleteEach is DeleteRange in the data plane. begun reports whether it has found any key to delete.
func (s *Schema) deleteEach(ctx context.Context, r kv.Range) (begun bool, err error) {
	var failure error
	_, err = s.walk(ctx, r, &op.Op{Kind: op.Scan, KeysOnly: true, Number: manyRequests * 8}, func(page op.Result) bool {
		begun = begun || len(page.Records) > 0
		failure = inParallel(len(page.Records), func(i int) error {
			_, err := s.Delete(ctx, page.Records[i].Key, Replacing(page.Records[i].Context))
			return err
		})
		return failure == nil
	})
	return begun, cmp.Or(failure, err)
}
