package httpapi_test

import (
	"bufio"
	"encoding/json"
	"net/http"
	"strings"
	"testing"

	"github.com/caracal-kv/caracal/kv"
)

// events is an open stream.
type events struct {
	t     *testing.T
	lines *bufio.Scanner
	id    string
}

func (g *gateway) watch(target, lastID string) *events {
	g.t.Helper()
	request, _ := http.NewRequestWithContext(g.t.Context(), http.MethodGet, g.base+target, nil)
	request.Header.Set("Last-Event-ID", lastID)
	response, err := g.http.Do(request) //nolint:bodyclose // The test's context ends it.
	if err != nil || response.Header.Get("Content-Type") != "text/event-stream" {
		g.t.Fatalf("%s gives %+v, %v", target, response, err)
	}
	return &events{t: g.t, lines: bufio.NewScanner(response.Body)}
}

// next returns the line before the data, and the data.
func (e *events) next() (field, data string) {
	e.t.Helper()
	var lines [3]string
	for i := range lines {
		e.lines.Scan()
		lines[i] = e.lines.Text()
	}
	data, ok := strings.CutPrefix(lines[1], "data: ")
	if !ok || lines[2] != "" {
		e.t.Fatalf("an event is %q (%v)", lines, e.lines.Err())
	}
	return lines[0], data
}

func (e *events) want(kind kv.EventKind, key, value string) {
	e.t.Helper()
	field, data := e.next()
	var got kv.Event
	if err := json.Unmarshal([]byte(data), &got); err != nil || got.Kind != kind || string(got.Record.Key) != key || string(got.Record.Value) != value || field != "id: "+got.Cursor {
		e.t.Fatalf("%s has %s (%v), want %s %q %q", field, data, err, kind, key, value)
	}
	e.id = got.Cursor
}

func TestWatch(t *testing.T) {
	g := serving(t)
	g.do("PUT /v1/kv/default/p1", "old").is(http.StatusOK)
	all, one := g.watch("/v1/watch/default?prefix=p&contents=true", ""), g.watch("/v1/watch/default?key=p2", "")
	all.want(kv.EventPut, "p1", "old")
	all.want(kv.EventReady, "", "")
	one.want(kv.EventReady, "", "")
	start, forged := all.id, "\n\nevent: error\r\ndata: \xff"
	g.do("PUT /v1/kv/default/p2", forged).is(http.StatusOK)
	all.want(kv.EventPut, "p2", forged)
	one.want(kv.EventPut, "p2", forged)
	g.do("DELETE /v1/kv/default/p1", "").is(http.StatusNoContent)

	g.watch("/v1/watch/default?prefix=p&cursor="+start, "").want(kv.EventPut, "p2", forged)
	g.watch("/v1/watch/default?prefix=p&contents=true&cursor="+start, all.id).want(kv.EventDelete, "p1", "")

	g.do("GET /v1/watch/default?prefix=q&cursor="+start, "").fails(http.StatusBadRequest, "invalid")
	g.do("GET /v1/watch/default?key=a&prefix=a", "").fails(http.StatusBadRequest, "invalid")
	g.do("GET /v1/watch/none", "").fails(http.StatusNotFound, "no_schema")
	g.do("HEAD /v1/watch/default", "").is(http.StatusOK)

	stopped := make(chan error)
	go func() { stopped <- g.host.Shutdown(t.Context()) }()
	if field, data := one.next(); field != "event: error" || !strings.Contains(data, `"unavailable"`) || <-stopped != nil {
		t.Errorf("a host that stops sends %s, %s", field, data)
	}
}
