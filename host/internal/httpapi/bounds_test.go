package httpapi_test

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/host"
	"github.com/caracal-kv/caracal/host/internal/httpapi"
	"github.com/caracal-kv/caracal/internal/env"
	"github.com/caracal-kv/caracal/internal/sim"
	"github.com/caracal-kv/caracal/kv"
)

// These tests are about time, so they run on the fake network and clock.

const fakeAddress = "server:80"

type fakeGateway struct {
	*gateway
	user *sim.Node
	disk *sim.Disk
}

func reach(t *testing.T, network *sim.Network) *fakeGateway {
	user := network.Node("user")
	t.Cleanup(user.Kill)
	dial := func(ctx context.Context, _, address string) (net.Conn, error) { return user.Dial(ctx, address) }
	return &fakeGateway{gateway: newGateway(t, fakeAddress, &http.Transport{DialContext: dial}), user: user}
}

func withFakeMachine(t *testing.T, test func(*testing.T, *fakeGateway)) {
	sim.Run(t, 1, func(t *testing.T) {
		network, disk := sim.NewNetwork(1), sim.NewDisk()
		machine := env.Real()
		machine.Network, machine.FS, machine.Process = network.Node("server"), disk.FS(), nil
		h, err := host.Start(host.Config{Data: "/data", Listen: "server:1", HTTP: fakeAddress, Insecure: true, CapacityBytes: 1 << 30, Log: quiet, Env: machine})
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() {
			_ = h.Close()
			time.Sleep(time.Second) // net/http lingers over a connection with an unread body
		})
		<-h.Joined()
		g := reach(t, network)
		g.disk = disk
		test(t, g)
	})
}

// begin sends the head of a request, and leaves the rest to the test.
func (g *fakeGateway) begin(request string, headers ...string) net.Conn {
	g.t.Helper()
	conn, err := g.user.Dial(g.t.Context(), fakeAddress)
	if err != nil {
		g.t.Fatal(err)
	}
	g.send(conn, strings.Join(append([]string{request + " HTTP/1.1", "Host: server"}, headers...), "\r\n")+"\r\n\r\n")
	return conn
}

func (g *fakeGateway) send(conn net.Conn, text string) {
	g.t.Helper()
	if _, err := io.WriteString(conn, text); err != nil {
		g.t.Fatal(err)
	}
}

func (g *fakeGateway) finish(conn io.Reader) answer {
	g.t.Helper()
	response, err := http.ReadResponse(bufio.NewReader(conn), nil)
	if err != nil {
		g.t.Fatal(err)
	}
	defer func() { _ = response.Body.Close() }()
	return readAnswer(g.t, "the request", response)
}

func length(n int) string { return fmt.Sprint("Content-Length: ", n) }

func wantTook(t *testing.T, began time.Time, want time.Duration) {
	t.Helper()
	if took := time.Since(began).Round(time.Second); took != want {
		t.Errorf("that took %v, want %v", took, want)
	}
}

func TestAValueOverTheLimitIsRefusedBeforeItsEnd(t *testing.T) {
	withFakeMachine(t, func(t *testing.T, g *fakeGateway) {
		began := time.Now()
		g.finish(g.begin("PUT"+key, length(kv.MaxValueBytes+1))).fails(413, "too_large").has("Caracal-Hops", "1")
		g.finish(g.begin("PUT"+key, length(1<<40), "Expect: 100-continue")).fails(413, "too_large")
		inChunks := g.begin("PUT"+key, "Transfer-Encoding: chunked")
		g.send(inChunks, fmt.Sprintf("%x\r\n%s\r\n", kv.MaxValueBytes+1, make([]byte, kv.MaxValueBytes+1)))
		g.finish(inChunks).fails(413, "too_large")
		wantTook(t, began, 0)
		g.do("GET"+key, "").is(404)
	})
}

// dawdler reads 64 KiB every five seconds.
type dawdler struct {
	io.Reader
	left int
}

func (d *dawdler) Read(b []byte) (int, error) {
	if d.left == 0 {
		time.Sleep(5 * time.Second)
		d.left = 64 << 10
	}
	n, err := d.Reader.Read(b[:min(len(b), d.left)])
	d.left -= n
	return n, err
}

func TestASlowPeerThatMakesProgressIsServed(t *testing.T) {
	withFakeMachine(t, func(_ *testing.T, g *fakeGateway) {
		value := strings.Repeat("v", 2<<20)
		g.stream("PUT"+key, &dawdler{Reader: strings.NewReader(value)}).is(200)
		g.finish(&dawdler{Reader: g.begin("GET" + key)}).says(value)
	})
}

func TestAPeerThatStallsIsDropped(t *testing.T) {
	withFakeMachine(t, func(t *testing.T, g *fakeGateway) {
		g.do("PUT"+key, strings.Repeat("v", 4<<20)).is(200)
		reader, writer, unread := g.begin("GET"+key), g.begin("PUT"+key+"2", length(100)), g.begin("GET /healthz", length(100))
		g.send(writer, "part")
		silent, err := g.user.Dial(t.Context(), fakeAddress)
		if err != nil {
			t.Fatal(err)
		}
		began := time.Now()
		g.finish(writer).fails(400, "invalid")
		time.Sleep(time.Second)
		for _, conn := range []net.Conn{reader, writer, unread, silent} {
			if n, _ := io.Copy(io.Discard, conn); n >= 4<<20 {
				t.Error("the whole value was kept for a reader that stalled")
			}
		}
		wantTook(t, began, 11*time.Second)
		g.do("GET"+key+"2", "").is(404)
	})
}

func TestABodyThatBreaksOffIsNotStored(t *testing.T) {
	withFakeMachine(t, func(_ *testing.T, g *fakeGateway) {
		for header, part := range map[string]string{length(100): "part", "Transfer-Encoding: chunked": "4\r\npart\r\n"} {
			conn := g.begin("PUT"+key, header)
			g.send(conn, part)
			_ = conn.Close()
			time.Sleep(time.Second)
			g.do("GET"+key, "").is(404)
		}
	})
}

func TestBeyondTheBudgetTheAnswerIs429(t *testing.T) {
	for name, flood := range map[string]struct{ requests, bytes int }{"requests": {1024, 1}, "bytes": {32, kv.MaxValueBytes}} {
		t.Run(name, func(t *testing.T) {
			withFakeMachine(t, func(_ *testing.T, g *fakeGateway) {
				g.do("PUT"+key, "old").is(200)
				var open []net.Conn
				for range flood.requests {
					open = append(open, g.begin("PUT"+key, length(flood.bytes)))
				}
				time.Sleep(time.Second)
				for request, body := range map[string]string{"PUT" + key: "new", "GET" + key: "", "GET /v1/scan/default": ""} {
					g.do(request, body).fails(429, "overloaded").has("Retry-After", "1").has("Caracal-Hops", "1")
				}
				g.do("GET /healthz", "").is(200)
				g.do("GET /readyz", "").is(200)
				_ = open[0].Close()
				time.Sleep(time.Second)
				g.do("GET"+key, "").says("old")
			})
		})
	}
}

func TestAWriteThatOutlastsItsTimeHasAnUnknownOutcome(t *testing.T) {
	withFakeMachine(t, func(t *testing.T, g *fakeGateway) {
		g.do("PUT"+key, "0").is(200)
		release, began := g.disk.HoldSyncs(), time.Now()
		defer release()
		g.do("POST /v1/incr/default/k", "", "Idempotency-Key: once").fails(504, "outcome_unknown").has("Caracal-Hops", "1")
		wantTook(t, began, 10*time.Second)
		release()
		g.do("POST /v1/incr/default/k", "", "Idempotency-Key: once").says("1")
	})
}

func TestARecordIsGoneAfterItsTTL(t *testing.T) {
	withFakeMachine(t, func(_ *testing.T, g *fakeGateway) {
		g.do("PUT"+key+"?ttl=30s", "v").is(200)
		time.Sleep(29 * time.Second)
		g.do("GET"+key, "").says("v")
		time.Sleep(2 * time.Second)
		g.do("GET"+key, "").fails(404, "not_found")
	})
}

func TestAnErrorWithoutACodeIs500(t *testing.T) {
	sim.Run(t, 1, func(t *testing.T) {
		network := sim.NewNetwork(1)
		listener, err := network.Node("server").Listen(fakeAddress)
		if err != nil {
			t.Fatal(err)
		}
		broken := func(context.Context, string) (*client.Client, error) { return nil, errors.New("broken") }
		anyone := func(context.Context, string) (*kv.Rights, error) { return &kv.Rights{Admin: true}, nil }
		server := httpapi.NewServer(httpapi.Backend{Client: broken, Rights: anyone, Log: quiet})
		go func() { _ = server.Serve(listener) }()
		defer func() { _ = server.Close() }()
		reach(t, network).do("GET"+key, "").fails(500, "internal")
	})
}
