package host_test

import (
	"context"
	"crypto/rand"
	"fmt"
	"log/slog"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/host"
	"github.com/caracal-kv/caracal/internal/env"
	"github.com/caracal-kv/caracal/internal/sim"
	"github.com/caracal-kv/caracal/kv"
)

// Pebble tries such a flush again without end. If the host waited for it, the test would time out.
func TestAHostStopsAndIsRefusedWhileNoSSTableCanBeWritten(t *testing.T) {
	disk := sim.NewDisk()
	var broken atomic.Bool
	failing := make(chan struct{})
	t.Cleanup(func() { broken.Store(false) }) // which lets the abandoned engines end
	start := func() (*host.Host, error) {
		machine := env.Real()
		machine.FS = errorfs.Wrap(disk.FS(), errorfs.InjectorFunc(func(op errorfs.Op) error {
			if broken.Load() && op.Kind == errorfs.OpCreate && strings.HasSuffix(op.Path, ".sst") {
				<-failing
				return syscall.EIO
			}
			return nil
		}))
		const anyPort = "127.0.0.1:0"
		return host.Start(host.Config{Data: "/data", Listen: anyPort, HTTP: anyPort, CacheBytes: 4 << 20, Env: machine, Log: slog.New(slog.DiscardHandler)})
	}
	h, err := start()
	if err != nil {
		t.Fatal(err)
	}
	<-h.Joined()
	broken.Store(true)
	putUntilHeldBack(t, h)
	close(failing)
	<-h.Done()
	if err := h.Close(); err == nil || !strings.Contains(h.Err().Error(), syscall.EIO.Error()) {
		t.Errorf("the host has the fault %v, and closes with %v", h.Err(), err)
	}

	disk.Crash(100, 1)
	if _, err := start(); err == nil || !strings.Contains(err.Error(), syscall.EIO.Error()) {
		t.Errorf("the next start gives %v", err)
	}
}

// putUntilHeldBack fills memtables until a commit waits for a flush.
func putUntilHeldBack(t *testing.T, h *host.Host) {
	c, err := client.Dial(t.Context(), []string{h.Address()})
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = c.Close() }()
	value := make([]byte, 64<<10)
	for i := 0; err == nil || i < 8; i++ {
		_, _ = rand.Read(value)
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		_, err = c.Schema(kv.DefaultSchema).Put(ctx, fmt.Append(nil, i), value)
		cancel()
	}
}
