package router_test

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/host"
	"github.com/caracal-kv/caracal/internal/certs"
	"github.com/caracal-kv/caracal/kv"
)

// deleteLines is a slog.Handler that keeps the attributes of each line about a range delete.
type deleteLines struct {
	mu    sync.Mutex
	lines []string
}

func (*deleteLines) Enabled(_ context.Context, level slog.Level) bool { return level >= slog.LevelInfo }
func (d *deleteLines) WithAttrs([]slog.Attr) slog.Handler             { return d }
func (d *deleteLines) WithGroup(string) slog.Handler                  { return d }

func (d *deleteLines) Handle(_ context.Context, r slog.Record) error {
	if r.Message == "a client is deleting a range" {
		d.mu.Lock()
		defer d.mu.Unlock()
		d.lines = append(d.lines, fmt.Sprint(slices.Collect(r.Attrs)))
	}
	return nil
}

// want checks the lines since the last call.
func (d *deleteLines) want(t *testing.T, want ...string) {
	t.Helper()
	d.mu.Lock()
	defer d.mu.Unlock()
	if !slices.Equal(d.lines, want) {
		t.Errorf("the log has %q, want %q", d.lines, want)
	}
	d.lines = nil
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func start(t *testing.T, certificates string) (*host.Host, *deleteLines) {
	lines := new(deleteLines)
	const anyPort = "127.0.0.1:0"
	h, err := host.Start(host.Config{Data: t.TempDir(), Listen: anyPort, HTTP: anyPort, Redis: anyPort, Certs: certificates, Log: slog.New(lines)})
	check(t, err)
	t.Cleanup(func() { _ = h.Close() })
	<-h.Joined()
	return h, lines
}

func dial(t *testing.T, h *host.Host, options ...client.Option) *client.Client {
	c, err := client.Dial(t.Context(), []string{h.Address()}, options...)
	check(t, err)
	t.Cleanup(func() { _ = c.Close() })
	return c
}

func TestARangeDeleteIsLoggedOnceWithEveryProtocol(t *testing.T) {
	h, lines := start(t, "")
	c := dial(t, h)
	for _, protocol := range []kv.Replication{kv.Raft, kv.ABD, kv.Async, kv.Chain} {
		name := string(protocol)
		check(t, c.CreateSchema(t.Context(), kv.SchemaSpec{
			Name: name, Rules: kv.Rules{Replication: protocol}, SplitAt: [][]byte{[]byte("p1"), []byte("p2"), []byte("p3")},
		}))
		s := c.Schema(name)
		_, err := s.Put(t.Context(), []byte("p2"), []byte("v"))
		check(t, err)
		for range 2 {
			check(t, s.DeleteRange(t.Context(), kv.Prefix([]byte("p"))))
			lines.want(t, "[schema="+name+` range=["p", "q")]`)
		}
		check(t, s.DeleteRange(t.Context(), kv.Range{Start: []byte("p2\n\x1b\xff"), End: []byte("q")}))
		lines.want(t, "[schema="+name+` range=["p2\n\x1b\xff", "q")]`)
	}
}

func TestAFlushByRedisIsLogged(t *testing.T) {
	h, lines := start(t, "")
	c := redis.NewClient(&redis.Options{Addr: h.RedisAddress()})
	defer func() { _ = c.Close() }()
	check(t, c.FlushDB(t.Context()).Err())
	lines.want(t, `[schema=default range=["", end)]`)
}

func TestARangeDeleteIsLoggedWithItsTokenUnlessItIsForbidden(t *testing.T) {
	dir := t.TempDir()
	_, err := certs.Create(dir, nil, false)
	check(t, err)
	asAdmin, err := certs.ForClient(dir, true)
	check(t, err)
	h, lines := start(t, dir)
	deleteAs := func(name string, rights kv.Rights) error {
		secret, err := dial(t, h, client.WithTLS(asAdmin)).CreateToken(t.Context(), kv.TokenSpec{Name: name, Rights: rights})
		check(t, err)
		return dial(t, h, client.WithTLS(asAdmin), client.WithToken(secret)).Schema(kv.DefaultSchema).DeleteRange(t.Context(), kv.Range{})
	}
	check(t, deleteAs("writer", kv.Rights{Write: []string{kv.DefaultSchema}}))
	if deleteAs("reader", kv.Rights{Read: []string{kv.DefaultSchema}}) == nil {
		t.Error("a reader may delete")
	}
	lines.want(t, `[schema=default range=["", end) token=writer]`)
}
