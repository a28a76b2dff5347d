package httpapi_test

import (
	"context"
	"io"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/host/internal/httpapi"
	"github.com/caracal-kv/caracal/kv"
)

const (
	incr        = "POST /v1/incr/default/k"
	chunked     = "Transfer-Encoding: chunked"
	formInChunk = "4\r\nby=5\r\n0\r\n\r\n"
	noChunks    = "0\r\n\r\n"
)

func TestAnIncrementRefusesAChunkedBodyUnlessItIsEmpty(t *testing.T) {
	withFakeMachine(t, func(_ *testing.T, g *fakeGateway) {
		for _, chunks := range []string{formInChunk, "1\r\n5\r\n", "not a chunk\r\n", ""} {
			conn := g.begin(incr, chunked)
			g.send(conn, chunks)
			g.finish(conn).fails(400, "invalid")
		}
		g.do("GET"+key, "").is(404)

		conn := g.begin(incr, chunked)
		g.send(conn, noChunks)
		g.finish(conn).says("1")
	})
}

func TestAnIncrementRefusesABodyThatWaitsFor100Continue(t *testing.T) {
	withFakeMachine(t, func(_ *testing.T, g *fakeGateway) {
		const expect = "Expect: 100-continue"
		g.finish(g.begin(incr, expect, length(4))).fails(400, "invalid")

		conn := g.begin(incr, expect, chunked)
		g.finish(conn).is(100)
		g.send(conn, formInChunk)
		g.finish(conn).fails(400, "invalid")

		conn = g.begin(incr, expect, chunked)
		g.finish(conn).is(100)
		g.send(conn, noChunks)
		g.finish(conn).says("1")
	})
}

func TestAnIncrementRefusesABodyOverHTTP2(t *testing.T) {
	c, err := client.Dial(t.Context(), []string{serving(t).host.Address()})
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = c.Close() }()
	server := httptest.NewUnstartedServer(httpapi.NewServer(httpapi.Backend{
		Rights: func(context.Context, string) (*kv.Rights, error) { return &kv.Rights{Admin: true}, nil },
		Client: func(context.Context, string) (*client.Client, error) { return c, nil },
	}).Handler)
	server.EnableHTTP2 = true
	server.StartTLS()
	defer server.Close()

	// A MultiReader hides the length of the body.
	g := &gateway{t: t, base: server.URL, http: server.Client()}
	g.stream(incr, io.MultiReader(strings.NewReader("by=5"))).fails(400, "invalid")
	g.stream(incr, io.MultiReader()).says("1")
}

func TestOtherRoutesIgnoreABodyHoweverItIsSent(t *testing.T) {
	withFakeMachine(t, func(_ *testing.T, g *fakeGateway) {
		for header, body := range map[string]string{length(4): "by=5", chunked: formInChunk} {
			g.do("PUT"+key, "v").is(200)
			for _, c := range []struct {
				request string
				status  int
			}{{"GET" + key, 200}, {"GET /v1/scan/default", 200}, {"DELETE" + key, 204}, {"GET" + key, 404}} {
				conn := g.begin(c.request, header)
				g.send(conn, body)
				g.finish(conn).is(c.status)
			}
		}
	})
}
