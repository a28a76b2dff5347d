package httpapi_test

import (
	"context"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/host"
	"github.com/caracal-kv/caracal/host/internal/httpapi"
	"github.com/caracal-kv/caracal/kv"
)

const (
	watchAll     = "GET /v1/watch/default"
	acceptEvents = "Accept: text/event-stream"
)

// asksToReconnect checks that the answer is a stream with these fields, of one error with a code.
func (a answer) asksToReconnect(fields, code string) {
	a.t.Helper()
	a.is(200).has("Content-Type", "text/event-stream")
	want := fields + "event: error\n" + `data: {"error":{"code":"` + code + `"`
	if !strings.HasPrefix(a.body, want) || !strings.HasSuffix(a.body, "}\n\n") {
		a.t.Errorf("%s gives %q, want it to begin with %q", a.request, a.body, want)
	}
}

func TestAnEventSourceIsAskedToReconnectUntilItsHostIsAMember(t *testing.T) {
	g := startHost(t, host.Config{Bootstrap: 2})
	g.do(watchAll, "", acceptEvents).asksToReconnect("retry: 1000\n", "unavailable")
	g.do(watchAll, "", acceptEvents, "Last-Event-ID: abc").asksToReconnect("retry: 1000\nid: abc\n", "unavailable")
	g.do(watchAll, "", "Last-Event-ID: abc").asksToReconnect("retry: 1000\nid: abc\n", "unavailable")
}

func TestOtherClientsGetTheStatusOfATransientFailure(t *testing.T) {
	g := startHost(t, host.Config{Bootstrap: 2})
	g.do(watchAll, "").fails(503, "unavailable")
	g.do(watchAll+"?cursor=abc", "", "Accept: */*").fails(503, "unavailable")
	g.do(watchAll, "", "Accept: text/event-stream, application/json").fails(503, "unavailable")
	g.do("HEAD /v1/watch/default", "", acceptEvents).is(503)
	g.do("GET"+key, "", acceptEvents).fails(503, "unavailable")
}

func TestAnEventSourceIsAskedToReconnectWhileAPartitionIsSilent(t *testing.T) {
	withFakeMachine(t, func(_ *testing.T, g *fakeGateway) {
		g.do("PUT"+key, "v").is(200)
		release := g.disk.HoldSyncs()
		defer release()
		g.do(watchAll, "", acceptEvents).asksToReconnect("retry: 1000\n", "unavailable")
	})
}

func TestOnlyAPermanentFailureClosesAnEventSource(t *testing.T) {
	for failure, status := range map[*kv.Error]int{
		kv.ErrUnavailable: 200, kv.ErrOverloaded: 200, kv.ErrOutcomeUnknown: 200, kv.ErrDiskFull: 200,
		kv.ErrInvalid: 400, kv.ErrUnauthenticated: 401, kv.ErrForbidden: 403, kv.ErrNoSchema: 404, kv.ErrCursorExpired: 410,
	} {
		// The token is checked before the route is reached, and the client is made in the route.
		for _, rightsFailure := range []error{failure, nil} {
			server := httptest.NewServer(httpapi.NewServer(httpapi.Backend{
				Rights: func(context.Context, string) (*kv.Rights, error) { return new(kv.Rights), rightsFailure },
				Client: func(context.Context, string) (*client.Client, error) { return nil, failure },
			}).Handler)
			t.Cleanup(server.Close)
			a := newGateway(t, server.Listener.Addr().String(), &http.Transport{}).do(watchAll, "", acceptEvents)
			if status == 200 {
				a.asksToReconnect("retry: 1000\n", failure.Code)
			} else {
				a.fails(status, failure.Code)
			}
		}
	}
}
