package httpapi

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
)

const (
	contentJSON  = "application/json"
	contentText  = "text/plain; charset=utf-8"
	contentBytes = "application/octet-stream"

	sessionHeader = "Caracal-Session"
	contextHeader = "Caracal-Context"
	// etagHeader is spelt as net/http sends it, which otherwise makes that spelling anew for each answer.
	etagHeader   = "Etag"
	policyHeader = "Content-Security-Policy"
)

// These values of headers are shared by all answers, and never changed.
var (
	noSniffing    = []string{"nosniff"}
	sandboxPolicy = []string{"default-src 'none'; sandbox"}
	noCaching     = []string{"no-cache"}
)

// exchange is one request and its answer.
type exchange struct {
	w       http.ResponseWriter
	r       *http.Request
	backend *Backend
	share   share
	// closing ends when the server shuts down.
	closing context.Context

	rights *kv.Rights
	// name is that of a profile or a file.
	name   string
	schema string
	key    []byte
	query  query
	// valueRead says that the request's body has been read to its end.
	valueRead bool
	// fromEventSource says that a transient failure must be reported in a stream, and not by its status.
	fromEventSource bool

	// hops is zero unless the request is for data.
	hops atomic.Int32
}

// withClient runs work against the cluster. Its time starts here, so that a
// slow upload does not use it up.
func (x *exchange) withClient(work func(context.Context, *client.Client) error) error {
	ctx, cancel := context.WithTimeout(x.r.Context(), clusterTimeout)
	defer cancel()
	c, err := x.backend.Client(ctx, x.token())
	if err != nil {
		return err
	}
	return work(ctx, c)
}

// withSchema runs one operation, and notes the hops of its last try.
func (x *exchange) withSchema(work func(context.Context, *client.Schema) error) error {
	trace := &client.Trace{Answered: func(hops int) { x.hops.Store(int32(max(hops, 1))) }}
	return x.withClient(func(ctx context.Context, c *client.Client) error {
		return x.inSession(c, func(s *client.Schema) error { return work(client.WithTrace(ctx, trace), s) })
	})
}

// inSession runs work in the request's session, if it has one, and gives the answer
// what has become of that.
func (x *exchange) inSession(c *client.Client, work func(*client.Schema) error) error {
	tokens := x.r.Header.Values(sessionHeader)
	if len(tokens) == 0 {
		return work(c.Schema(x.schema))
	}
	token := strings.Join(tokens, ",")
	if token == "new" {
		token = ""
	}
	session, err := client.ResumeSession(token)
	if err != nil {
		return err
	}
	defer func() { x.w.Header().Set(sessionHeader, session.Token()) }()
	return work(c.Schema(x.schema).In(session))
}

// answer sends the whole answer. An empty contentType means that the status
// has no body.
func (x *exchange) answer(status int, contentType string, body []byte) {
	if contentType != "" {
		x.w.Header().Set("Content-Length", strconv.Itoa(len(body)))
	}
	x.begin(status, contentType)
	switch {
	case x.r.Method == http.MethodHead:
	case len(body) <= progressBytes:
		_, _ = x.w.Write(body) // within the deadline that begin has set
	default:
		x.send(body)
	}
}

// begin sends the status and the headers.
func (x *exchange) begin(status int, contentType string) {
	header := x.w.Header()
	// A value may be anyone's HTML, which a browser must not run.
	header["X-Content-Type-Options"] = noSniffing
	if header[policyHeader] == nil {
		header[policyHeader] = sandboxPolicy
	}
	header["Cache-Control"] = noCaching
	if hops := x.hops.Load(); hops != 0 {
		header.Set("Caracal-Hops", strconv.Itoa(int(hops)))
	}
	if x.r.ContentLength != 0 && !x.valueRead {
		// To keep the connection, net/http would hold the answer back until
		// the rest of the body had come.
		header.Set("Connection", "close")
	}
	if contentType != "" {
		header.Set("Content-Type", contentType)
	}
	x.extendWrite()
	x.w.WriteHeader(status)
}

// send sends part of the body, and reports false if the client has gone.
func (x *exchange) send(part []byte) bool {
	for piece := range slices.Chunk(part, progressBytes) {
		x.extendWrite()
		if _, err := x.w.Write(piece); err != nil {
			return false
		}
	}
	x.extendWrite()
	return true
}

// A deadline cannot be set on a closed connection, whose next use fails anyway.
func (x *exchange) extendWrite() {
	_ = http.NewResponseController(x.w).SetWriteDeadline(time.Now().Add(stallTimeout))
}

func (x *exchange) extendRead() {
	_ = http.NewResponseController(x.w).SetReadDeadline(time.Now().Add(stallTimeout))
}

// answerJSON is outside the budget: it is for small answers, and for those of
// writes, which must not be refused once applied.
func answerJSON[Body any](x *exchange, status int, body Body) error {
	encoded, err := json.Marshal(body)
	if err != nil {
		return fmt.Errorf("encode the answer: %w", err)
	}
	x.answer(status, contentJSON, append(encoded, '\n'))
	return nil
}
