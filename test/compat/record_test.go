package compat

import (
	"archive/zip"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
)

var recordAs = flag.String("compat.record", "", "keep what this build stores in testdata, under this name")

// Hosts dial the addresses that they remember, so those that are kept must be no other test's.
var keptAddresses = []string{"127.0.0.1:9901", "127.0.0.1:9902", "127.0.0.1:9903"}

var specs = []kv.SchemaSpec{
	{Name: "raft"},
	{Name: "abd", Rules: kv.Rules{Replication: kv.ABD}},
	{Name: "async", Rules: kv.Rules{Replication: kv.Async, ReadQuorum: 1, WriteQuorum: 3}},
	{Name: "siblings", Rules: kv.Rules{Replication: kv.Async, Conflicts: kv.KeepSiblings}},
	{Name: "chain", Rules: kv.Rules{Replication: kv.Chain, Acks: 2}},
	{Name: "memory", Store: kv.Memory},
	{Name: "single", Replicas: 1},
}

func TestRecord(t *testing.T) {
	if *recordAs == "" {
		t.Skip("pass -compat.record to run it")
	}
	dir := t.TempDir()
	c := start(t, dir, keptAddresses, quiet)
	var f facts
	c.administer(&f)
	for _, spec := range specs {
		c.fill(spec.Name, "early")
	}
	// A restart moves what there is from the engine's log to its tables.
	c.closeHosts(0)
	stall := &stall{at: make(chan int, 1)}
	c = start(t, dir, keptAddresses, func(host int) slog.Handler { return stalling{slog.DiscardHandler, stall, host} })
	for _, spec := range specs {
		c.fill(spec.Name, "late")
		c.reshape(spec.Name)
	}
	c.useEachProtocol(&f)
	must(c.Backup(c.ctx(), filepath.Join(dir, backupDir), client.BackupOptions{}))
	for _, schema := range must(c.Schemas(c.ctx())) {
		records := c.scan(schema.Name)
		f.Schemas = append(f.Schemas, schemaFacts{Schema: schema, Boundaries: c.boundaries(schema.Name), Records: records, Backup: records})
	}
	f.Settings, f.Tokens = must(c.Settings(c.ctx())), must(c.Tokens(c.ctx()))
	c.stopInTransaction(stall, &f)
	c.ok(os.WriteFile(filepath.Join(dir, factsFile), must(json.MarshalIndent(f, "", " ")), 0o600))
	c.ok(pack(filepath.Join("testdata", *recordAs+".zip"), dir))
}

func (c *cluster) administer(f *facts) {
	c.ok(c.PauseBalancer(c.ctx()))
	c.ok(c.SetSetting(c.ctx(), "watch.keep-deletes", "8760h"))
	for _, spec := range append(specs, kv.SchemaSpec{Name: "dropped"}) {
		c.ok(c.CreateSchema(c.ctx(), spec))
	}
	c.ok(c.DropSchema(c.ctx(), "dropped"))
	f.Secret = must(c.CreateToken(c.ctx(), kv.TokenSpec{Name: "reader", Rights: kv.Rights{Read: []string{"raft"}}}))
	for event, err := range c.Schema("raft").Watch(c.ctx(), kv.Range{}) {
		f.Cursor = must(event, err).Cursor
		break
	}
}

func (c *cluster) fill(name, round string) {
	s := c.Schema(name)
	key := func(word string) []byte { return []byte(word + "/" + round) }
	for i := range 26 {
		must(s.Put(c.ctx(), key(string(rune('a'+i))), bytes.Repeat(fmt.Append(nil, name, i), i)))
	}
	must(s.Put(c.ctx(), key("\x00\xff"), []byte{0, 0xfe, 0xff}))
	must(s.Put(c.ctx(), key("expires"), []byte("in the year 2200"), client.ExpiresAt(time.Date(2200, 1, 1, 0, 0, 0, 0, time.UTC))))
	must(s.Put(c.ctx(), key("expired"), []byte("long ago"), client.ExpiresAt(time.Unix(1, 0))))
	must(s.Delete(c.ctx(), key("d"), client.Replacing(must(s.Get(c.ctx(), key("d"))).Context)))
}

func (c *cluster) reshape(name string) {
	s := c.Schema(name)
	for _, key := range []string{"g", "m", "t"} {
		c.ok(s.Split(c.ctx(), []byte(key)))
	}
	c.ok(s.Merge(c.ctx(), []byte("m")))
	if hosts := must(s.Locate(c.ctx(), nil)).Hosts; len(hosts) == 1 {
		c.ok(s.Move(c.ctx(), nil, hosts[0], hosts[0]%3+1))
	}
}

func (c *cluster) useEachProtocol(f *facts) {
	s := c.Schema("raft")
	must(s.Put(c.ctx(), nil, nil))
	must(s.Append(c.ctx(), []byte("b/early"), []byte(" and more"), client.IdempotencyKey("once")))
	must(s.Txn(c.ctx(), kv.Txn{
		If:   []kv.Condition{kv.Present([]byte("c/early"))},
		Then: []kv.Op{kv.Incr([]byte("account"), -5), kv.Delete([]byte("h/early")), kv.Incr([]byte("zaccount"), 5)},
	}))
	must(c.Schema("siblings").Put(c.ctx(), []byte("b/early"), []byte("a second value")))
	var session client.Session
	must(c.Schema("chain").In(&session).Put(c.ctx(), []byte("session"), []byte("its own write")))
	f.Session = session.Token()
}

// stopInTransaction closes the hosts with a transaction committed, and one of its keys still locked.
func (c *cluster) stopInTransaction(stall *stall, f *facts) {
	stall.armed.Store(true)
	locked, last := []byte("a/undone"), []byte("z/undone")
	go func() {
		_, _ = c.Schema("raft").Txn(c.Context(), kv.Txn{Then: []kv.Op{kv.Put(locked, []byte("both")), kv.Put(last, []byte("both"))}})
	}()
	coordinator := <-stall.at
	version := must(c.Schema("raft").Get(c.ctx(), last)).Version
	raft := &f.Schemas[slices.IndexFunc(f.Schemas, func(s schemaFacts) bool { return s.Name == "raft" })]
	raft.Records = slices.Concat(raft.Records, []kv.Record{{Key: locked, Value: []byte("both"), Version: version}, {Key: last, Value: []byte("both"), Version: version}})
	slices.SortFunc(raft.Records, func(a, b kv.Record) int { return bytes.Compare(a.Key, b.Key) })

	brief, cancel := context.WithTimeout(c.Context(), time.Second)
	defer cancel()
	if _, err := c.Schema("raft").Get(brief, locked); !errors.Is(err, context.DeadlineExceeded) {
		c.Fatalf("the key is not locked: %v", err)
	}
	c.closeHosts(coordinator)
}

func (c *cluster) closeHosts(last int) {
	for i := range c.hosts {
		c.ok(c.hosts[(last+1+i)%len(c.hosts)].Close())
	}
}

// stall, once it is armed, holds up the next coordinator that has committed until its host closes.
type stall struct {
	armed atomic.Bool
	at    chan int
}

type stalling struct {
	slog.Handler
	*stall
	host int
}

func (stalling) Enabled(context.Context, slog.Level) bool { return true }

func (s stalling) Handle(ctx context.Context, r slog.Record) error {
	if r.Message == "a transaction has committed" && s.armed.Swap(false) {
		s.at <- s.host
		<-ctx.Done()
	}
	return nil
}

// pack refuses to replace a file.
func pack(path, dir string) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
	if err != nil {
		return err
	}
	w := zip.NewWriter(file)
	return errors.Join(w.AddFS(os.DirFS(dir)), w.Close(), file.Close())
}
