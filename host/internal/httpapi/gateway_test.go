package httpapi_test

import (
	"context"
	"encoding/json"
	"io"
	"log/slog"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/host"
	"github.com/caracal-kv/caracal/kv"
)

var quiet = slog.New(slog.DiscardHandler)

// gateway makes requests of one server.
type gateway struct {
	t    *testing.T
	base string
	http *http.Client
	host *host.Host
}

func newGateway(t *testing.T, address string, transport *http.Transport) *gateway {
	t.Cleanup(transport.CloseIdleConnections)
	noRedirects := func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	return &gateway{t: t, base: "http://" + address, http: &http.Client{Transport: transport, CheckRedirect: noRedirects}}
}

func startHost(t *testing.T, config host.Config) *gateway {
	t.Helper()
	config.Data, config.Listen, config.HTTP, config.Log = t.TempDir(), "127.0.0.1:0", "127.0.0.1:0", quiet
	h, err := host.Start(config)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := h.Close(); err != nil {
			t.Error(err)
		}
	})
	g := newGateway(t, h.HTTPAddress(), &http.Transport{})
	g.host = h
	return g
}

// serving returns the gateway of a cluster of one.
func serving(t *testing.T) *gateway {
	t.Helper()
	g := startHost(t, host.Config{})
	<-g.host.Joined()
	return g
}

// schema creates a schema through the Go client, as HTTP has no route for that.
func (g *gateway) schema(spec kv.SchemaSpec) *client.Schema {
	g.t.Helper()
	c, err := client.Dial(g.t.Context(), []string{g.host.Address()})
	if err != nil {
		g.t.Fatal(err)
	}
	g.t.Cleanup(func() { _ = c.Close() })
	if err := c.CreateSchema(g.t.Context(), spec); err != nil {
		g.t.Fatal(err)
	}
	return c.Schema(spec.Name)
}

// await repeats a request until its answer is as wanted.
func (g *gateway) await(request string, wanted func(answer) bool) {
	g.t.Helper()
	poll := time.NewTicker(10 * time.Millisecond)
	defer poll.Stop()
	for !wanted(g.do(request, "")) {
		<-poll.C
	}
}

type answer struct {
	t       *testing.T
	request string
	status  int
	header  http.Header
	body    string
}

// do sends a request such as "GET /healthz", with headers such as "Name: value".
func (g *gateway) do(request, body string, headers ...string) answer {
	g.t.Helper()
	return g.stream(request, strings.NewReader(body), headers...)
}

func (g *gateway) stream(request string, body io.Reader, headers ...string) answer {
	g.t.Helper()
	method, target, _ := strings.Cut(request, " ")
	r, err := http.NewRequestWithContext(context.Background(), method, g.base, body)
	if err != nil {
		g.t.Fatal(err)
	}
	r.URL.Opaque = target // sent as it is
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		r.Header.Add(name, value)
	}
	response, err := g.http.Do(r)
	if err != nil {
		g.t.Fatal(err)
	}
	defer func() { _ = response.Body.Close() }()
	return readAnswer(g.t, request, response)
}

func readAnswer(t *testing.T, request string, response *http.Response) answer {
	t.Helper()
	body, err := io.ReadAll(response.Body)
	if err != nil {
		t.Fatal(err)
	}
	return answer{t: t, request: request, status: response.StatusCode, header: response.Header, body: string(body)}
}

func (a answer) is(status int) answer {
	a.t.Helper()
	if a.status != status {
		a.t.Fatalf("%.100s gives %d %.200q, want %d", a.request, a.status, a.body, status)
	}
	return a
}

func (a answer) says(body string) answer {
	a.t.Helper()
	if a.is(http.StatusOK).body != body {
		a.t.Errorf("%.100s gives %.200q, want %.200q", a.request, a.body, body)
	}
	return a
}

func (a answer) has(name, value string) answer {
	a.t.Helper()
	if got := a.header.Get(name); got != value {
		a.t.Errorf("%.100s gives %s: %q, want %q", a.request, name, got, value)
	}
	return a
}

func (a answer) etag() string { return a.header.Get("ETag") }

func (a answer) fails(status int, code string) answer {
	a.t.Helper()
	got := decode[struct {
		Error kv.Error `json:"error"`
	}](a.is(status)).Error
	if got.Code != code || got.Message == "" || strings.Contains(got.Message, "\n") {
		a.t.Errorf("%.100s gives %s, want the code %s and one line", a.request, a.body, code)
	}
	return a
}

func decode[Body any](a answer) (body Body) {
	a.t.Helper()
	if err := json.Unmarshal([]byte(a.has("Content-Type", "application/json").body), &body); err != nil {
		a.t.Fatalf("%.100s gives %.200q: %v", a.request, a.body, err)
	}
	return body
}
