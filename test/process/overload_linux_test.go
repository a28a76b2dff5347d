package process_test

import (
	"fmt"
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/host"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/test/process"
)

const (
	overloadFactor = 10
	measureTime    = 2 * time.Second
	smallBytes     = 100
	largeBytes     = 1 << 20
	// memoryBoundBytes is the most that a host with the default cache may hold.
	memoryBoundBytes = 2 << 30
)

func TestOverloadIsRefusedInBoundedMemory(t *testing.T) {
	onlyIfLong(t)
	cluster := process.NewCluster(t, 1)
	h := cluster.Hosts[0]
	t.Setenv("GODEBUG", "gctrace=1")
	h.Start()
	cluster.WaitHealthy()
	c := cluster.Dial()
	// Splits would add work that has nothing to do with the flood.
	check(t, c.PauseBalancer(process.Context(t)))
	schema := c.Schema(kv.DefaultSchema)

	small, large := measurePuts(t, schema, 256, smallBytes), measurePuts(t, schema, 8, largeBytes)
	t.Logf("the host takes %.0f small puts a second, or %.0f large ones", small, large)
	wantBoundedMemory(t, h, "measuring")

	f := startFlood(t, h)
	t.Logf("%d connections were admitted, and %d refused", len(f.callers), f.turnedAway)
	if f.turnedAway == 0 {
		t.Error("no connection was refused")
	}
	wantBoundedMemory(t, h, "connecting")

	t.Logf("small puts: %v", f.offer(overloadFactor*small, smallBytes, f.put))
	wantBoundedMemory(t, h, "small puts")
	t.Logf("large puts: %v", f.offer(overloadFactor*large, largeBytes, f.put))
	wantBoundedMemory(t, h, "large puts")

	var smallPuts, largePuts, httpPuts *tally
	var all sync.WaitGroup
	all.Go(func() { smallPuts = f.offer(overloadFactor*small, smallBytes, f.put) })
	all.Go(func() { largePuts = f.offer(overloadFactor*large, largeBytes, f.put) })
	all.Go(func() { httpPuts = f.offer(overloadFactor*large, largeBytes, f.putHTTP) })
	f.scanWithoutReading()
	all.Wait()
	t.Logf("all at once, beside scans that nobody reads:\nsmall puts: %v\nlarge puts: %v\nHTTP puts: %v", smallPuts, largePuts, httpPuts)
	wantBoundedMemory(t, h, "all at once")
	if smallPuts.refused+largePuts.refused == 0 || httpPuts.refused == 0 {
		t.Error("the host did not refuse requests on both of its ports")
	}
	f.end()

	cluster.WaitHealthy()
	wantPutAndGet(t, cluster.Run)
	if code, body, err := callHTTP(t, h, http.MethodGet, "/v1/kv/default/greeting", nil); body != "hello" {
		t.Errorf("HTTP gave %d %q (%v), want hello", code, body, err)
	}
	t.Logf("afterwards it takes %.0f small puts a second, or %.0f large ones", measurePuts(t, schema, 256, smallBytes), measurePuts(t, schema, 8, largeBytes))
	wantBoundedMemory(t, h, "the end")
}

// measurePuts returns the rate that writers reach who each wait for their answer.
func measurePuts(t *testing.T, schema *client.Schema, writers, size int) float64 {
	ctx, value, began := process.Context(t), noise(size), time.Now()
	var puts atomic.Int64
	var running sync.WaitGroup
	for range writers {
		running.Go(func() {
			for time.Since(began) < measureTime {
				if _, err := schema.Put(ctx, floodKey(size, int(puts.Add(1))), value); err != nil {
					t.Error(err)
					return
				}
			}
		})
	}
	running.Wait()
	return float64(puts.Load()) / time.Since(began).Seconds()
}

// collection matches a line of gctrace: the live heap after it, and the stacks.
var collection = regexp.MustCompile(`->(\d+) MB, \d+ MB goal, (\d+) MB stacks`)

func wantBoundedMemory(t *testing.T, h *process.Host, after string) {
	t.Helper()
	peak, err := h.PeakResidentBytes()
	check(t, err)
	var heap, stacks int
	for _, match := range collection.FindAllStringSubmatch(h.Output(), -1) {
		live, _ := strconv.Atoi(match[1])
		scanned, _ := strconv.Atoi(match[2])
		heap, stacks = max(heap, live), max(stacks, scanned)
	}
	report := fmt.Sprintf("after %s: peak resident %d MiB, %.1f times the cache; most live heap %d MiB, stacks in use %d MiB",
		after, peak>>20, float64(peak)/host.DefaultCacheBytes, heap, stacks)
	if t.Log(report); peak > memoryBoundBytes {
		t.Errorf("that is over the bound of %d MiB", memoryBoundBytes>>20)
	}
}

// tally says how the requests of a flood have ended.
type tally struct {
	mu sync.Mutex
	// unsent ones did not leave the test, which could not keep up.
	offered, unsent, served, refused int
	slowest                          time.Duration
	failed                           int
	firstFailure                     error
}

func (y *tally) add(err *kv.Error, took time.Duration) {
	y.mu.Lock()
	defer y.mu.Unlock()
	switch {
	case err == nil:
		y.served, y.slowest = y.served+1, max(y.slowest, took)
	case err.Is(kv.ErrOverloaded) && strings.Contains(err.Message, "are waiting for"):
		y.unsent++ // this is the refusal of the test's own connection
	case err.Is(kv.ErrOverloaded):
		y.refused++
	default:
		if y.failed++; y.firstFailure == nil {
			y.firstFailure = err
		}
	}
}

func (y *tally) String() string {
	return fmt.Sprintf("%d offered, %d not sent, %d served (the slowest in %v), %d refused as overloaded, %d failed (the first: %v)",
		y.offered, y.unsent, y.served, y.slowest.Round(time.Millisecond), y.refused, y.failed, y.firstFailure)
}
