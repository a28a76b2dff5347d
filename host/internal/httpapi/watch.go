package httpapi

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"iter"
	"net/http"
	"time"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
)

const watchPath = "/v1/watch/"

func serveWatch(x *exchange) error {
	keys, keysErr := x.query.keys()
	contents, err := x.query.flag("contents")
	err = cmp.Or(keysErr, err)
	if err != nil {
		return err
	}
	// An EventSource that connects again sends the header, and the query as it was at first.
	options := []client.WatchOption{client.LowMemory(), client.FromCursor(cmp.Or(x.r.Header.Get(lastEventIDHeader), x.query.Get("cursor")))}
	if contents {
		options = append(options, client.Contents())
	}
	x.share.release()
	if !x.share.budget.watches.TryAcquire(1) {
		return kv.ErrOverloaded.Withf("this host serves %d watches over HTTP, which is its limit: use another host", maxWatches)
	}
	defer x.share.budget.watches.Release(1)
	return x.withClient(func(_ context.Context, c *client.Client) error {
		ctx, cancel := context.WithCancel(x.r.Context())
		defer cancel()
		defer context.AfterFunc(x.closing, cancel)()
		late := time.AfterFunc(clusterTimeout, cancel)
		defer late.Stop()
		trace := &client.Trace{Advanced: func() {
			if late.Stop() {
				late.Reset(clusterTimeout)
			}
		}}
		return x.stream(ctx, c.Schema(x.schema).Watch(client.WithTrace(ctx, trace), keys, options...), late)
	})
}

// stream holds the status back until the first event, so that a watch which cannot begin gets the
// status of its error.
func (x *exchange) stream(ctx context.Context, events iter.Seq2[kv.Event, error], late *time.Timer) error {
	begun := false
	for event, err := range events {
		if err != nil && ctx.Err() != nil {
			err = kv.ErrUnavailable.Withf("the host is stopping, or a partition did not answer within %v: watch again, through another host", clusterTimeout)
		}
		if size := len(event.Record.Value); err == nil && size > progressBytes {
			err = x.share.take(size)
		}
		switch {
		case err != nil && !begun:
			return err
		case err != nil:
			kind, _ := classify(err)
			sendEvent(x, "event: error", errorBody{kind.Withf("%v", err)})
			return nil
		case !begun:
			begun = true
			late.Stop()
			x.beginEvents()
		}
		if x.r.Method == http.MethodHead || !sendEvent(x, "id: "+event.Cursor, event) {
			break
		}
		x.share.release()
	}
	return nil
}

func (x *exchange) beginEvents() {
	x.w.Header().Set("X-Accel-Buffering", "no")
	x.begin(http.StatusOK, contentEvents)
}

// sendEvent needs only one line of data, as JSON escapes every line break.
func sendEvent[Data any](x *exchange, field string, data Data) bool {
	encoded, err := json.Marshal(data)
	return err == nil && x.send(fmt.Appendf(nil, "%s\ndata: %s\n\n", field, encoded)) && http.NewResponseController(x.w).Flush() == nil
}
