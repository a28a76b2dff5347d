package client

import (
	"cmp"
	"context"
	"iter"

	"github.com/caracal-kv/caracal/client/internal/watch"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

// WatchOption changes how a watch begins and runs.
type WatchOption func(*watching)

type watching watch.Start

// Contents makes a watch begin with a kv.EventPut for each existing record.
func Contents() WatchOption { return func(s *watching) { s.Contents = true } }

// FromCursor makes a watch go on after the event that had this cursor, with at least the
// latest state of each key that has changed since. It may repeat some changes. If the partitions
// no longer remember all deletes since then, the watch ends with kv.ErrCursorExpired. An empty
// cursor does nothing, and any other overrides Contents.
func FromCursor(cursor string) WatchOption { return func(s *watching) { s.Cursor = cursor } }

// LowMemory makes a watch hold about 2 MiB for a slow caller rather than 20, and catch up more slowly.
func LowMemory() WatchOption { return func(s *watching) { s.LowMemory = true } }

// Watch yields the changes to the keys in r, in a schema with kv.Raft replication, until ctx
// ends or the caller stops. For one key pass kv.Only. An error ends the watch, and is ctx's own
// error if ctx has ended. A watch waits for as long as a partition is unavailable.
//
// Each key's changes come in order. Changes to different keys may come out of order, and the changes
// of one transaction may come apart. The watch yields every change that follows its kv.EventReady,
// unless the caller falls far behind. Then it yields only the latest state of each changed key, in
// events that are marked Coalesced.
func (s *Schema) Watch(ctx context.Context, r kv.Range, opts ...WatchOption) iter.Seq2[kv.Event, error] {
	var start watching
	for _, opt := range opts {
		opt(&start)
	}
	return func(yield func(kv.Event, error) bool) {
		// An error after the first event is hidden from inSchema, which would start again in a new schema.
		var midway error
		err := s.client.inSchema(ctx, s.name, func(id lut.SchemaID, _ op.Traits) error {
			begun := false
			err := watch.Run(ctx, id.Range(r), watch.Start(start), s.client.sendWatching, func(event kv.Event) bool {
				begun = true
				return yield(event, nil)
			})
			if begun {
				midway = err
				err = nil
			}
			return err
		})
		err = cmp.Or(midway, err)
		if err != nil {
			yield(kv.Event{}, cmp.Or(ctx.Err(), err))
		}
	}
}

// sendWatching sends an operation that may be applied any number of times.
func (c *Client) sendWatching(ctx context.Context, o op.Op) (op.Result, error) {
	if err := o.Check(); err != nil {
		return op.Result{}, err
	}
	result, err := c.repeat(ctx, &wire.Request{Hops: 1, Op: o}, nil, false)
	if err == nil && o.Kind != op.Follow {
		traceAdvance(ctx)
	}
	return result, err
}
