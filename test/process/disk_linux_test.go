package process_test

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/test/process"
)

const (
	smallDiskBytes = 128 << 20
	blockBytes     = 64 << 10
)

// blocks is numbered records that do not compress, on a cluster of one.
type blocks struct {
	t       *testing.T
	cluster *process.Cluster
	host    *process.Host
	schema  *client.Schema
	// Those from first up to next are acknowledged, and not deleted.
	first, next int
}

func startBlocks(t *testing.T, flags ...string) *blocks {
	cluster := process.StartCluster(t, 1, flags...)
	return &blocks{t: t, cluster: cluster, host: cluster.Hosts[0], schema: cluster.Dial().Schema(kv.DefaultSchema)}
}

func blockKey(i int) []byte { return fmt.Appendf(nil, "block/%06d", i) }

func blockValue(i int) []byte {
	value := make([]byte, blockBytes)
	_, _ = rand.NewChaCha8(sha256.Sum256(blockKey(i))).Read(value)
	return value
}

// add stores so many more, unless one fails.
func (b *blocks) add(ctx context.Context, count int) error {
	for range count {
		if _, err := b.schema.Put(ctx, blockKey(b.next), blockValue(b.next)); err != nil {
			return err
		}
		b.next++
	}
	return nil
}

func (b *blocks) wantAll() {
	b.t.Helper()
	ctx := process.Context(b.t)
	for i := b.first; i < b.next; i++ {
		if record, err := b.schema.Get(ctx, blockKey(i)); err != nil || !bytes.Equal(record.Value, blockValue(i)) {
			b.t.Fatalf("%s was acknowledged, and now has %d bytes (%v)", blockKey(i), len(record.Value), err)
		}
	}
}

func (b *blocks) deleteFirst() {
	b.t.Helper()
	if found, err := b.schema.Delete(process.Context(b.t), blockKey(b.first)); err != nil || !found {
		b.t.Fatalf("deleting %s gave %v, %v", blockKey(b.first), found, err)
	}
	b.first++
}

// fill writes until the disk is called full in every way. The first refusal
// need not last, as the engine may yet give back the room of its logs.
func (b *blocks) fill() {
	b.t.Helper()
	process.Eventually(b.t, func() error {
		if err := b.add(process.Context(b.t), 2*smallDiskBytes/blockBytes); !errors.Is(err, kv.ErrDiskFull) {
			b.t.Fatalf("after %d records got %v, want a full disk", b.next, err)
		}
		code, body, err := callHTTP(b.t, b.host, http.MethodPut, "/v1/kv/default/other", strings.NewReader("v"))
		check(b.t, err)
		put := b.cluster.Run("put", "other", "v")
		state := runJSON[kv.Status](b.t, b.cluster, "status").Hosts[0].State
		if code != http.StatusInsufficientStorage || !strings.Contains(body, `"disk_full"`) || put.Code != 3 || !strings.Contains(put.Stderr, "is full") || state != kv.HostFull {
			return fmt.Errorf("HTTP gave %d %s, the command %+v, and the host is %s", code, body, put, state)
		}
		return nil
	})
	b.t.Logf("full with %d MiB of values", (b.next-b.first)*blockBytes>>20)
}

// wantServiceWhileFull checks that reads and deletes work, also after a restart.
func (b *blocks) wantServiceWhileFull() {
	b.t.Helper()
	b.wantAll()
	b.deleteFirst()
	b.host.Kill()
	b.host.Start()
	b.wantAll()
	b.deleteFirst()
}

func (b *blocks) waitForRoom() {
	b.t.Helper()
	process.Eventually(b.t, func() error {
		err := b.add(process.Context(b.t), 100)
		if !errors.Is(err, kv.ErrDiskFull) {
			check(b.t, err)
		}
		return err
	})
	b.cluster.WaitHealthy()
	b.wantAll()
}

func TestFullDiskRefusesOnlyWrites(t *testing.T) {
	onlyIfLong(t)
	if !process.Isolated(t) {
		return
	}
	t.Run("filled with records", func(t *testing.T) {
		b, _ := startOnSmallDisk(t)
		b.fill()
		b.wantServiceWhileFull()
		for half := b.next / 2; b.first < half; {
			b.deleteFirst()
		}
		b.waitForRoom()

		b.fill()
		check(t, b.schema.DeleteRange(process.Context(t), kv.Prefix([]byte("block/"))))
		b.first = b.next
		b.waitForRoom()
	})
	t.Run("filled by another file", func(t *testing.T) {
		b, disk := startOnSmallDisk(t)
		check(t, b.add(process.Context(t), 100))
		other := takeAllRoom(t, disk)
		b.fill()
		b.wantServiceWhileFull()
		check(t, os.Remove(other))
		b.waitForRoom()
	})
	t.Run("filled while the host is down", func(t *testing.T) {
		b, disk := startOnSmallDisk(t)
		check(t, b.add(process.Context(t), 100))
		b.host.Kill()
		other := takeAllRoom(t, disk)
		b.host.Start()
		b.fill()
		b.wantServiceWhileFull()
		check(t, os.Remove(other))
		b.waitForRoom()
	})
}

func startOnSmallDisk(t *testing.T) (_ *blocks, disk string) {
	disk = t.TempDir()
	check(t, syscall.Mount("tmpfs", disk, "tmpfs", 0, fmt.Sprint("size=", smallDiskBytes)))
	t.Cleanup(func() { check(t, syscall.Unmount(disk, 0)) })
	return startBlocks(t, "--data", filepath.Join(disk, "data")), disk
}

// takeAllRoom fills a small disk to its last byte, and returns the file that does.
func takeAllRoom(t *testing.T, disk string) string {
	path := filepath.Join(disk, "other")
	if err := os.WriteFile(path, make([]byte, smallDiskBytes+1), 0o600); !errors.Is(err, syscall.ENOSPC) {
		t.Fatalf("got %v, want no space left", err)
	}
	return path
}

func TestFailingDiskStopsTheHostAndLosesNothing(t *testing.T) {
	onlyIfLong(t)
	b := startBlocks(t)
	check(t, b.add(process.Context(t), 4))
	// Writes fail beyond this size, which leaves room for the host's own output.
	const limitBytes = 1 << 20
	process.RunCommand(t, exec.Command("prlimit", "--pid", strconv.Itoa(b.host.PID()), fmt.Sprint("--fsize=", limitBytes))).OK(t)

	ctx, stop := context.WithCancel(t.Context())
	failure := make(chan error, 1)
	go func() { failure <- b.add(ctx, 100*limitBytes/blockBytes) }()
	code := b.host.Wait()
	stop()
	if err := <-failure; !errors.Is(err, kv.ErrOutcomeUnknown) && !errors.Is(err, kv.ErrUnavailable) {
		t.Errorf("the last write gave %v", err)
	}
	lines := strings.Split(strings.TrimSpace(b.host.Output()), "\n")
	last := lines[len(lines)-1]
	if code != 3 || !strings.Contains(last, b.host.Data) || !strings.Contains(last, syscall.EFBIG.Error()) {
		t.Errorf("want exit code 3, and a last line that names the directory and the cause")
	}
	t.Logf("exit code %d after %d records: %s", code, b.next, last)

	b.host.Start()
	b.cluster.WaitHealthy()
	b.wantAll()
	check(t, b.add(process.Context(t), 4))
}
