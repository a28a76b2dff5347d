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

// Contents makes a watch begin with a kv.EventPut for each record that there is.
func Contents() WatchOption { return func(s *watching) { s.Contents = true } }

// FromCursor makes a watch go on after the event that had this cursor, with at least the
// latest state of each key that has changed since. It may repeat some changes. If deletes
// since then have been forgotten, the watch ends with kv.ErrCursorExpired. An empty
// cursor does nothing, and any other overrides Contents.
func FromCursor(cursor string) WatchOption { return func(s *watching) { s.Cursor = cursor } }

// LowMemory makes a watch hold about 2 MiB for a slow caller rather than 20, and catch up more slowly.
func LowMemory() WatchOption { return func(s *watching) { s.Frugal = true } }

// Watch yields the changes to the keys in r, in a schema with kv.Raft replication, until ctx
// ends or the caller stops. For one key pass kv.Only. An error ends it, and is ctx's own
// if that has ended. It waits for as long as a partition is unavailable.
//
// Each key's changes come in order. Those of different keys may not, nor those of one
// transaction together. It has every change that follows its kv.EventReady, unless the caller
// falls so far behind that it gets events which say that they are Coalesced.
func (s *Schema) Watch(ctx context.Context, r kv.Range, opts ...WatchOption) iter.Seq2[kv.Event, error] {
	var start watching
	for _, opt := range opts {
		opt(&start)
	}
	return func(yield func(kv.Event, error) bool) {
		var midway error // kept from inSchema, which would start again in a new schema
		err := s.client.inSchema(ctx, s.name, func(id lut.SchemaID, _ op.Traits) error {
			begun := false
			err := watch.Run(ctx, id.Range(r), watch.Start(start), s.client.sendWatching, func(event kv.Event) bool {
				begun = true
				return yield(event, nil)
			})
			if begun {
				midway, err = err, nil
			}
			return err
		})
		if err = cmp.Or(midway, err); err != nil {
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
