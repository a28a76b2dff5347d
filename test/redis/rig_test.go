package redis

import (
	"context"
	"log/slog"
	"testing"

	goredis "github.com/redis/go-redis/v9"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/host"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/test/process"
	"github.com/caracal-kv/caracal/test/resp"
)

const schemaName = "cache"

// spread puts the keys that begin with a, h and q in three partitions.
var spread = kv.SchemaSpec{Name: schemaName, Replicas: 1, Store: kv.Memory, SplitAt: [][]byte{[]byte("h"), []byte("q")}}

// rig is two hosts with gateways.
type rig struct {
	*testing.T
	hosts []*host.Host
	admin *client.Client
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func newRig(t *testing.T) *rig {
	r := newRigWithoutSchema(t)
	r.ok(r.admin.CreateSchema(r.ctx(), spread))
	return r
}

func newRigWithoutSchema(t *testing.T) *rig {
	r := &rig{T: t}
	r.start(host.Config{Bootstrap: 2})
	r.start(host.Config{Join: []string{r.hosts[0].Address()}})
	t.Parallel() // the cluster forms while the test waits for its turn
	for _, h := range r.hosts {
		<-h.Joined()
	}
	r.admin = must(client.Dial(r.ctx(), []string{r.hosts[0].Address()}))
	t.Cleanup(func() { _ = r.admin.Close() })
	r.ok(r.admin.PauseBalancer(r.ctx()))
	return r
}

func (r *rig) start(config host.Config) {
	const anyPort = "127.0.0.1:0"
	config.Listen, config.HTTP, config.Redis, config.RedisSchema = anyPort, anyPort, anyPort, schemaName
	config.Data, config.Log = r.TempDir(), slog.New(slog.DiscardHandler)
	h := must(host.Start(config))
	r.Cleanup(func() { _ = h.Close() })
	r.hosts = append(r.hosts, h)
}

func (r *rig) ctx() context.Context { return process.Context(r.T) }

func (r *rig) ok(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

// stock returns go-redis with its default settings.
func (r *rig) stock(i int) *goredis.Client {
	c := goredis.NewClient(&goredis.Options{Addr: r.hosts[i].RedisAddress()})
	r.Cleanup(func() { _ = c.Close() })
	return c
}

func (r *rig) raw(i int) *resp.Conn { return resp.Dial(r.T, r.hosts[i].RedisAddress()) }

// answers checks the result of a go-redis command.
func answers[T comparable](t *testing.T, cmd interface{ Result() (T, error) }, want T) {
	t.Helper()
	if got, err := cmd.Result(); err != nil || got != want {
		t.Errorf("%v: it gives %v and %v, want %v", cmd, got, err, want)
	}
}
