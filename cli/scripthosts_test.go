package cli_test

import (
	"fmt"
	"log/slog"
	"regexp"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/caracal-kv/caracal/host"
	"github.com/caracal-kv/caracal/test/process"
)

// hostsKey finds a script's hosts, which are in order of id.
type hostsKey struct{}

func hostsOf(ts *testscript.TestScript) *[]*host.Host { return ts.Value(hostsKey{}).(*[]*host.Host) }

// host
//
// starts a cluster of one, and points $CARACAL_ADDR at it. $HTTP is its other address.
func startHost(ts *testscript.TestScript, _ bool, _ []string) {
	h := addHost(ts)
	ts.Setenv("CARACAL_ADDR", h.Address())
	ts.Setenv("HTTP", h.HTTPAddress())
	ts.Check(ts.Exec("caracal", "status", "--wait", "1m"))
}

// join COUNT
//
// adds so many hosts to the cluster, and waits until it is healthy.
func joinHost(ts *testscript.TestScript, _ bool, args []string) {
	for range number(ts, args[0]) {
		addHost(ts, ts.Getenv("CARACAL_ADDR"))
	}
	ts.Check(ts.Exec("caracal", "status", "--wait", "1m"))
}

func addHost(ts *testscript.TestScript, join ...string) *host.Host {
	hosts := hostsOf(ts)
	h, err := host.Start(host.Config{
		Data: ts.MkAbs(fmt.Sprint("host", len(*hosts)+1)), Listen: "127.0.0.1:0", HTTP: "127.0.0.1:0",
		Join: join, Zone: "left", Certs: ts.Getenv("CARACAL_CERTS"), Log: slog.New(slog.DiscardHandler),
	})
	ts.Check(err)
	ts.Defer(func() { _ = h.Close() })
	*hosts = append(*hosts, h)
	select {
	case <-h.Joined():
	case <-time.After(process.Patience):
		ts.Fatalf("host %d has not become a member: %v", len(*hosts), h.Err())
	}
	return h
}

// halt ID
//
// stops a host, which hands nothing over.
func haltHost(ts *testscript.TestScript, _ bool, args []string) {
	ts.Check((*hostsOf(ts))[number(ts, args[0])-1].Close())
}

// until PATTERN ARGUMENT...
//
// runs caracal again and again, until its stdout matches.
func until(ts *testscript.TestScript, _ bool, args []string) {
	pattern := regexp.MustCompile("(?m)" + args[0])
	for deadline := time.Now().Add(process.Patience); ; time.Sleep(50 * time.Millisecond) {
		ts.Check(ts.Exec("caracal", args[1:]...))
		if pattern.MatchString(ts.ReadFile("stdout")) {
			return
		}
		if time.Now().After(deadline) {
			ts.Fatalf("no match for %#q after %v", args[0], process.Patience)
		}
	}
}
