package client

import (
	"cmp"
	"context"
	"errors"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
)

// perform evaluates an operation on whole keys as the schema's protocol needs.
func (s *Schema) perform(ctx context.Context, traits op.Traits, o op.Op, idempotencyKey string) (result op.Result, err error) {
	c, session := s.client, cmp.Or(s.session, &s.client.shared)
	switch {
	case s.session != nil && !traits.Causal:
		return result, kv.ErrInvalid.Withf("schema %q takes no session, which is for chain replication: leave it out", s.name)
	case !traits.DataPlane || idempotencyKey != "" || o.Condition != op.Always || o.Kind == op.Incr || o.Kind == op.Append || o.Kind.Transacts():
		// Beside the log a host refuses these, and says what to use.
		return c.send(ctx, o, idempotencyKey, false)
	case o.Kind.Reads():
		if traits.Causal {
			o.After = max(o.After, session.after())
		}
		result, err = c.send(ctx, o, "", traits.Causal && !o.Latest)
		session.see(result.Seen, nil)
		return result, err
	}
	if err := cmp.Or(o.Check(), session.stabilize(ctx, c)); err != nil {
		return result, err
	}
	o.After = session.after()
	for again := true; again; again = errors.Is(err, op.ErrTimestampClosed) || errors.Is(err, op.ErrLapsed) {
		if traits.Stamped {
			result, err = c.writeStamped(ctx, o)
		} else {
			result, err = c.writeOnce(ctx, o)
		}
	}
	if err == nil && s.session != nil {
		session.see(result.Seen, o.Key)
	} else if err == nil {
		session.see(result.Seen, nil)
	}
	return result, err
}

// writeStamped fixes a write's timestamp first, so that it can be tried any number of times.
func (c *Client) writeStamped(ctx context.Context, o op.Op) (op.Result, error) {
	o.ID = c.lanes.take(c.clocks.now(o.Key))
	defer c.lanes.release(o.ID)
	stamp, err := c.repeat(ctx, &wire.Request{Hops: 1, Op: op.Op{Kind: op.Stamp, Key: o.Key, After: o.After, ID: o.ID}}, nil, false)
	if err != nil {
		return stamp, err
	}
	o.Version, o.Number = stamp.Seen, stamp.Number
	result, err := c.repeat(ctx, &wire.Request{Hops: 1, Op: o}, &o.ID, false)
	if o.Kind == op.Delete {
		result.Version = stamp.Version
	}
	return result, err
}

// writeOnce never begins a write twice. It goes on with one whose version it has been
// told, and gives up on one that may have begun unheard.
func (c *Client) writeOnce(ctx context.Context, o op.Op) (result op.Result, _ error) {
	o.ID = c.lanes.take(c.clocks.now(o.Key))
	defer c.lanes.release(o.ID)
	request := &wire.Request{Hops: 1, Op: o}
	var begun op.Result
	var final error
	err := c.retry(ctx, o.Key, &o.ID, func(failures int) (*kv.Error, int64) {
		switch result = c.sendOnce(ctx, o.Key, request, failures, false).Result; {
		case result.Err == nil:
		case result.Err.Is(op.ErrBegun):
			if begun.Seen == 0 {
				begun, request.Op.Version, request.Op.Number = result, result.Seen, result.Number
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

// snapshot reads keys as they all were at one version. Each read says from when until
// when its answer holds, so the second round asks only for those that miss the latest.
func (s *Schema) snapshot(ctx context.Context, traits op.Traits, keys [][]byte, records []*kv.Record) error {
	from, until := make([]kv.Version, len(keys)), make([]kv.Version, len(keys))
	for at, first := kv.Version(0), true; ; first = false {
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
			if records[i], from[i], until[i] = nil, result.Seen, kv.Version(result.Number); len(result.Records) > 0 {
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
// otherwise see only single deletes. Beside the log every host refuses a DeleteRange, so the answer
// is of no use, and one try is enough: the delete must not depend on it.
func (c *Client) announceDelete(ctx context.Context, keys kv.Range) {
	if keys.Empty() {
		return
	}
	request := &wire.Request{Hops: 1, Op: op.Op{Kind: op.DeleteRange, Key: keys.Start, End: keys.End}}
	c.sendOnce(ctx, keys.Start, request, 0, true)
}

// deleteEach is DeleteRange beside the log.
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
