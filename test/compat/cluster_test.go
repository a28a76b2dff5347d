package compat

import (
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"path/filepath"
	"slices"
	"testing"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/host"
	"github.com/caracal-kv/caracal/internal/certs"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/test/process"
)

// What a release's file holds besides the hosts.
const (
	backupDir = "backup"
	factsFile = "facts.json"
)

// facts is what a release has read back of what it stored.
type facts struct {
	Schemas  []schemaFacts
	Settings []kv.Setting
	Tokens   []kv.Token
	// Secret is that of a token which may read "raft" and nothing else.
	Secret string
	// Session is one of "chain", and Cursor that of a watch of "raft".
	Session, Cursor string
}

type schemaFacts struct {
	kv.Schema
	Boundaries [][]byte
	Records    []kv.Record
	// Backup has the records as they were for the backup.
	Backup []kv.Record
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// cluster has certificates, so that it has tokens too.
type cluster struct {
	*testing.T
	*client.Client
	certs string
	hosts []*host.Host
}

// start runs a host in dir for each address, and waits until they are healthy.
func start(t *testing.T, dir string, addresses []string, log func(host int) slog.Handler) *cluster {
	c := &cluster{T: t, certs: t.TempDir()}
	must(certs.Create(c.certs, nil, false))
	for i, address := range addresses {
		config := host.Config{
			Data: filepath.Join(dir, fmt.Sprint("host-", i+1)), Listen: address, HTTP: "127.0.0.1:0", Certs: c.certs, CacheBytes: 8 << 20, Log: slog.New(log(i)),
		}
		if i == 0 {
			config.Bootstrap = len(addresses)
		} else {
			config.Join = []string{c.hosts[0].Address()}
		}
		h := must(host.Start(config))
		t.Cleanup(func() { _ = h.Close() })
		c.hosts = append(c.hosts, h)
	}
	c.Client = c.dial("")
	process.Eventually(t, func() error {
		status, err := c.Status(c.ctx())
		if err != nil || !status.Healthy || slices.ContainsFunc(status.Hosts, func(h kv.Host) bool { return h.State != kv.HostUp }) {
			return fmt.Errorf("the status is %+v: %w", status, err)
		}
		return nil
	})
	return c
}

func quiet(int) slog.Handler { return slog.DiscardHandler }

func (c *cluster) dial(secret string) *client.Client {
	dialed := must(client.Dial(c.ctx(), []string{c.hosts[0].Address()}, client.WithTLS(must(certs.ForClient(c.certs, secret == ""))), client.WithToken(secret)))
	c.Cleanup(func() { _ = dialed.Close() })
	return dialed
}

func (c *cluster) ctx() context.Context { return process.Context(c.T) }

func (c *cluster) ok(err error) {
	c.Helper()
	if err != nil {
		c.Fatal(err)
	}
}

func (c *cluster) scan(name string) (records []kv.Record) {
	for record, err := range c.Schema(name).Scan(c.ctx(), kv.Range{}, client.Latest()) {
		records = append(records, must(record, err))
	}
	return records
}

func (c *cluster) boundaries(name string) (keys [][]byte) {
	for _, p := range must(c.Schema(name).Partitions(c.ctx()))[1:] {
		keys = append(keys, p.Range.Start)
	}
	return keys
}

// wantSame compares as JSON, in which a time has one form.
func wantSame[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if a, b := must(json.Marshal(got)), must(json.Marshal(want)); !slices.Equal(a, b) {
		t.Errorf("%s:\n got %.2000s\nwant %.2000s", what, a, b)
	}
}
