package security

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"testing"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/host"
	"github.com/caracal-kv/caracal/internal/certs"
	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/test/process"
)

// rig is a cluster with certificates, and the schemas "ours" and "theirs" of one replica each.
type rig struct {
	*testing.T
	dir   string
	hosts []*host.Host
	admin *client.Client
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func newCertificates(t *testing.T) string {
	dir := t.TempDir()
	must(certs.Create(dir, nil, false))
	return dir
}

func startHost(t *testing.T, config host.Config) *host.Host {
	config.Data, config.Listen, config.HTTP, config.Log = t.TempDir(), "127.0.0.1:0", "127.0.0.1:0", slog.New(slog.DiscardHandler)
	config.Redis = "127.0.0.1:0"
	if config.Certs != "" {
		config.RedisSchema = "ours"
	}
	h := must(host.Start(config))
	t.Cleanup(func() { _ = h.Close() })
	return h
}

func newRig(t *testing.T, hosts int) *rig {
	t.Parallel()
	r := &rig{T: t, dir: newCertificates(t)}
	r.hosts = []*host.Host{startHost(t, host.Config{Certs: r.dir, Bootstrap: hosts})}
	for range hosts - 1 {
		r.hosts = append(r.hosts, startHost(t, host.Config{Certs: r.dir, Join: []string{r.hosts[0].Address()}}))
	}
	for _, h := range r.hosts {
		<-h.Joined()
	}
	r.admin = must(r.dial(r.hosts[0], client.WithTLS(must(certs.ForClient(r.dir, true)))))
	r.want(r.admin.PauseBalancer(r.ctx()), nil)
	for _, name := range []string{"ours", "theirs"} {
		r.want(r.admin.CreateSchema(r.ctx(), kv.SchemaSpec{Name: name, Replicas: 1, SplitAt: [][]byte{[]byte(name + "-boundary")}}), nil)
	}
	return r
}

func (r *rig) ctx() context.Context { return process.Context(r.T) }

func (r *rig) want(err, want error) {
	r.Helper()
	if !errors.Is(err, want) {
		r.Fatalf("the error is %v, want %v", err, want)
	}
}

func (r *rig) trust() *tls.Config { return must(certs.ForClient(r.dir, false)) }

func (r *rig) dial(h *host.Host, options ...client.Option) (*client.Client, error) {
	c, err := client.Dial(r.ctx(), []string{h.Address()}, options...)
	if err == nil {
		r.Cleanup(func() { _ = c.Close() })
	}
	return c, err
}

func (r *rig) token(name string, rights kv.Rights) string {
	return must(r.admin.CreateToken(r.ctx(), kv.TokenSpec{Name: name, Rights: rights}))
}

// raw returns a connection that can send any call.
func (r *rig) raw(config *tls.Config, hello wire.Hello) *wire.Caller {
	caller := wire.NewCallerAt(func(ctx context.Context, address string) (net.Conn, error) {
		return (&tls.Dialer{Config: config}).DialContext(ctx, "tcp", address)
	}, r.hosts[0].Address(), hello)
	r.Cleanup(caller.Close)
	return caller
}

// fetch sends a request such as "GET /healthz", with headers such as "Name: value". It reads
// no stream. Without a config it uses no TLS.
func fetch(t *testing.T, h *host.Host, config *tls.Config, request string, headers ...string) (status int, body string) {
	t.Helper()
	method, target, _ := strings.Cut(request, " ")
	scheme, sent := "https://", ""
	if config == nil {
		scheme = "http://"
	}
	if strings.HasPrefix(target, "/v1/txn/") {
		sent = `{"then": [{"op": "put", "key": "a", "value": "1"}, {"op": "put", "key": "z", "value": "1"}]}`
	} else if method == http.MethodPut {
		sent = "1"
	}
	r := must(http.NewRequestWithContext(process.Context(t), method, scheme+h.HTTPAddress()+target, strings.NewReader(sent)))
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		if r.Header.Set(name, value); name == "Host" {
			r.Host = value
		}
	}
	response, err := (&http.Transport{TLSClientConfig: config, DisableKeepAlives: true}).RoundTrip(r)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = response.Body.Close() }()
	if response.Header.Get("Content-Type") != "text/event-stream" {
		body = string(must(io.ReadAll(response.Body)))
	}
	return response.StatusCode, body
}
