package httpapi

import (
	"fmt"
	"mime"
	"net/http"
	"strings"
)

const (
	contentEvents     = "text/event-stream"
	lastEventIDHeader = "Last-Event-ID"
	// reconnectMilliseconds is the Retry-After of an event stream.
	reconnectMilliseconds = 1000
)

// isEventSource reports whether a request for a watch comes from an EventSource, which accepts
// nothing but an event stream. The HTML standard lets it leave Accept out, but when it
// reconnects it must send the id of its last event.
func isEventSource(r *http.Request) bool {
	if r.Method != http.MethodGet {
		return false
	}
	// A list of types does not parse as one.
	accepted, _, err := mime.ParseMediaType(strings.Join(r.Header.Values("Accept"), ","))
	return err == nil && accepted == contentEvents || r.Header.Get(lastEventIDHeader) != ""
}

// isTransient reports whether the same request may succeed later.
func isTransient(status int) bool {
	return status == http.StatusTooManyRequests || status >= http.StatusInternalServerError
}

// askToReconnect reports a transient failure to an EventSource. That gives up for good on any
// status but 200, and reconnects when a stream ends, so it gets a stream of one error.
func (x *exchange) askToReconnect(failure errorBody) {
	fields := fmt.Sprintf("retry: %d\n", reconnectMilliseconds)
	// By the standard each stream begins with an empty id, which its first event would
	// put in the place of the cursor. A header cannot hold a line break.
	if id := x.r.Header.Get(lastEventIDHeader); id != "" {
		fields += "id: " + id + "\n"
	}
	x.beginEvents()
	sendEvent(x, fields+"event: error", failure)
}
