package console

import (
	"errors"
	"log/slog"
	"testing"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/host"
	"github.com/caracal-kv/caracal/internal/certs"
	"github.com/caracal-kv/caracal/test/process"
)

// cluster is real hosts in this process, with the balancer paused.
type cluster struct {
	hosts []*host.Host
	admin *client.Client
	// origin is that of the first host's console.
	origin string
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// newCluster takes a directory of certificates, or none.
func newCluster(t *testing.T, hosts int, certificates string) *cluster {
	c := new(cluster)
	for i := range hosts {
		config := host.Config{Data: t.TempDir(), Listen: "127.0.0.1:0", HTTP: "127.0.0.1:0", Certs: certificates, Bootstrap: hosts, Log: slog.New(slog.DiscardHandler)}
		if i > 0 {
			config.Bootstrap, config.Join = 0, []string{c.hosts[0].Address()}
		}
		h := must(host.Start(config))
		t.Cleanup(func() { _ = h.Close() })
		c.hosts = append(c.hosts, h)
	}
	for _, h := range c.hosts {
		<-h.Joined()
	}
	var options []client.Option
	if c.origin = "http://" + c.hosts[0].HTTPAddress(); certificates != "" {
		c.origin, options = "https://"+c.hosts[0].HTTPAddress(), append(options, client.WithTLS(must(certs.ForClient(certificates, true))))
	}
	c.admin = must(client.Dial(process.Context(t), []string{c.hosts[0].Address()}, options...))
	t.Cleanup(func() { _ = c.admin.Close() })
	check(t, c.admin.PauseBalancer(process.Context(t)))
	process.Eventually(t, func() error {
		if !must(c.admin.Status(process.Context(t))).Healthy {
			return errors.New("the cluster is not healthy")
		}
		return nil
	})
	return c
}
