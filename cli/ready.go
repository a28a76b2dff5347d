package cli

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"net/url"

	"github.com/spf13/cobra"

	"github.com/caracal-kv/caracal/host"
	"github.com/caracal-kv/caracal/internal/certs"
	"github.com/caracal-kv/caracal/kv"
)

const maxReadyBytes = 4 << 10

type readyResult struct {
	Ready bool `json:"ready"`
}

func newReady(std *streams) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "ready",
		Short: "Exit 0 if one host has caught up, and the next may be stopped",
		Long: `Ask one host's /readyz, and exit 0 if the next host may be stopped: this one is a
member, its replicas have caught up, and since its start it has seen every
partition with all its replicas.

It is the health check of a container, which has no curl. It takes --http and --certs
as serve does, so the same variables suit both.`,
		Example: "  caracal ready --http 127.0.0.1:7481",
		Args:    asInUse,
	}
	r := newRemote(std, cmd)
	tolerate(cmd, "addr", "token")
	address := host.DefaultHTTP
	cmd.Flags().Var(addressValue(&address), "http", "where the host serves HTTP")
	cmd.RunE = func(*cobra.Command, []string) error {
		if err := r.askReady(reachable(address)); err != nil {
			return err
		}
		return printResult(r, readyResult{true}, "ready")
	}
	return cmd
}

// reachable turns an address for listening everywhere into one on loopback.
func reachable(address string) string {
	name, port, _ := net.SplitHostPort(address)
	if ip, err := netip.ParseAddr(name); name == "" || err == nil && ip.IsUnspecified() {
		return net.JoinHostPort("127.0.0.1", port)
	}
	return address
}

func (r *remote) askReady(address string) (err error) {
	target := url.URL{Scheme: "http", Host: address, Path: "/readyz"}
	transport := &http.Transport{DisableKeepAlives: true}
	if r.certs != "" {
		target.Scheme = "https"
		transport.TLSClientConfig, err = certs.ForClient(r.certs, false)
		if err != nil {
			return err
		}
	}
	ctx, cancel := context.WithTimeout(context.Background(), r.timeout)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, target.String(), nil)
	if err != nil {
		return kv.ErrInvalid.Withf("--http %.80q is not an address: give a host and a port", address)
	}
	answer, err := transport.RoundTrip(request)
	if err != nil {
		return fmt.Errorf("no host answers at %s: %w: start it, or name its address with --http", address, err)
	}
	defer func() { _ = answer.Body.Close() }()
	if answer.StatusCode == http.StatusOK {
		return nil
	}
	var refusal struct {
		Error kv.Error `json:"error"`
	}
	_ = json.NewDecoder(io.LimitReader(answer.Body, maxReadyBytes)).Decode(&refusal) // the status will do
	return errors.New("the host is not ready: " + cmp.Or(refusal.Error.Message, "it answers "+answer.Status+": check --http and --certs"))
}
