// Package env is the edge between Caracal and its machine: network, disk, wall
// clock, randomness and limits. Tests put fakes here to run whole clusters in one
// process. It is part of the server and no API.
package env

import (
	"context"
	"crypto/rand"
	"io"
	"net"
	"sync"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/caracal-kv/caracal/internal/level"
	"github.com/caracal-kv/caracal/internal/limits"
)

// Network makes stream connections.
type Network interface {
	Listen(address string) (net.Listener, error)
	Dial(ctx context.Context, address string) (net.Conn, error)
}

// Env is what a host takes from its machine.
type Env struct {
	Network Network
	FS      vfs.FS
	// Now is the wall clock, which may step. It dates versions and expiries;
	// timeouts use the monotonic clock of package time.
	Now  func() time.Time
	Rand io.Reader
	// DiskGate is store.Options.Gate.
	DiskGate sync.Locker
	// HighestLevel, if set, makes the host act as a build that can run no higher level.
	HighestLevel level.Level
	// Process has the limits on open files and memory that the host shares with others. A host
	// on a fake machine leaves it nil, and has no such limits.
	Process *limits.Process
}

// Real returns the machine that the process runs on.
func Real() *Env {
	return &Env{Network: tcp{}, FS: vfs.Default, Now: time.Now, Rand: rand.Reader, Process: limits.This()}
}

type tcp struct{}

func (tcp) Listen(address string) (net.Listener, error) {
	return new(net.ListenConfig).Listen(context.Background(), "tcp", address)
}

func (tcp) Dial(ctx context.Context, address string) (net.Conn, error) {
	return new(net.Dialer).DialContext(ctx, "tcp", address)
}
