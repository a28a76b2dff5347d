package process_test

import (
	"bytes"
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/test/history"
	"github.com/caracal-kv/caracal/test/process"
)

var (
	faultTime = flag.Duration("process.faults", 8*time.Second, "how long a fault run injects faults, in all its rounds")
	faultSeed = flag.Uint64("process.seed", 0, "the seed of a fault run (default: a random one)")
)

const (
	// roundTime keeps each history short enough for Porcupine.
	roundTime = 20 * time.Second
	// A caller gives up within the longest fault, so that some outcomes stay unknown.
	callerTimeout = 2 * time.Second
	callerPause   = 80 * time.Millisecond
	// faultKeys holds the first byte of each key, and the boundaries to choose from.
	faultKeys = "abcdefgh"
)

func TestHistoryIsLinearizableUnderSignals(t *testing.T) {
	r := newFaultRun(t)
	r.run(process.StartCluster(t, r.size), signalFaults)
}

// faultRun is rounds of load and faults on one cluster, with checks after each.
// Its seed fixes the faults and their order, but not how processes are scheduled.
type faultRun struct {
	t    *testing.T
	seed uint64
	size int

	cluster *process.Cluster
	admin   *client.Client
	// callers has two for each thick client, and a thin client for each host.
	callers []*client.Schema
	maxHops int
	// journal says what was done when, to be read beside the hosts' logs.
	journal strings.Builder
}

func newFaultRun(t *testing.T) *faultRun {
	r := &faultRun{t: t, seed: *faultSeed}
	if r.seed == 0 {
		r.seed = 1 + rand.Uint64N(1e9)
	}
	r.size = 4 + int(r.seed%2)
	t.Logf("-process.seed %d, on %d hosts", r.seed, r.size)
	return r
}

func (r *faultRun) run(cluster *process.Cluster, faults []fault) {
	r.cluster, r.admin = cluster, cluster.Dial()
	defer r.keepEvidence()
	defer explainFailure(r.t, r.admin)
	r.prepare()
	for round, left := 1, *faultTime; left > 0 && !r.t.Failed(); round, left = round+1, left-roundTime {
		r.round(round, min(left, roundTime), faults)
	}
}

func (r *faultRun) prepare() {
	ctx := process.Context(r.t)
	check(r.t, r.admin.CreateSchema(ctx, kv.SchemaSpec{Name: "faults", SplitAt: [][]byte{[]byte("c"), []byte("f")}}))
	hops, err := r.admin.Setting(ctx, "route.max-hops")
	check(r.t, err)
	r.maxHops, err = strconv.Atoi(hops.Value)
	check(r.t, err)
	for range 2 {
		thick := r.cluster.Dial().Schema("faults")
		r.callers = append(r.callers, thick, thick)
	}
	for _, h := range r.cluster.Hosts {
		thin, err := client.Dial(ctx, []string{h.Address}, client.Thin())
		check(r.t, err)
		r.t.Cleanup(func() { _ = thin.Close() })
		r.callers = append(r.callers, thin.Schema("faults"))
	}
}

func (r *faultRun) round(number int, length time.Duration, faults []fault) {
	r.note("round %d", number)
	random := rand.New(rand.NewPCG(r.seed, uint64(number)))
	fork := func() *rand.Rand { return rand.New(rand.NewPCG(random.Uint64(), 0)) }
	h := &history.History{Timeout: callerTimeout, MaxHops: r.maxHops}
	for _, first := range faultKeys {
		h.Keys = append(h.Keys, fmt.Sprintf("%c/%d", first, number))
	}

	ctx, stop := context.WithCancel(r.t.Context())
	var running sync.WaitGroup
	defer running.Wait()
	defer stop()
	for _, schema := range r.callers {
		own := fork()
		running.Go(func() { h.Call(ctx, schema, own, callerPause) })
	}
	changes := &reshaper{t: r.t, schema: r.admin.Schema("faults"), random: fork(), hosts: r.size}
	running.Go(func() { changes.run(ctx) })
	injected := r.inject(faults, random, length)
	stop()
	running.Wait()

	r.note("healed")
	r.cluster.WaitHealthy()
	h.Timeout = process.Patience
	check(r.t, h.ReadAll(r.callers[0]))
	check(r.t, h.Check())
	r.wantProgress()
	r.wantConsistency()
	counts := h.Counts()
	r.t.Logf("round %d: %d faults, %+v, %+v", number, injected, changes.done, counts)
	if counts.Writes == 0 {
		r.t.Error("no write succeeded, so the round shows nothing")
	}
}

// wantProgress writes to every partition, and through every client.
func (r *faultRun) wantProgress() {
	ctx := process.Context(r.t)
	for i := range max(len(r.callers), len(faultKeys)) {
		_, err := r.callers[i%len(r.callers)].Incr(ctx, fmt.Appendf(nil, "%c/progress", faultKeys[i%len(faultKeys)]), 1)
		check(r.t, err)
	}
}

// wantConsistency pauses the balancer, as a partition that is changing cannot be checked.
func (r *faultRun) wantConsistency() {
	ctx := process.Context(r.t)
	check(r.t, r.admin.PauseBalancer(ctx))
	process.Eventually(r.t, func() error {
		if status := r.cluster.WaitHealthy(); status.PendingPlans > 0 {
			return fmt.Errorf("%d plans do not end", status.PendingPlans)
		}
		return nil
	})
	ctx = process.Context(r.t)
	found, err := r.admin.Check(ctx)
	if err != nil || len(found.Differences)+len(found.Unchecked) > 0 {
		r.t.Fatalf("the check found %+v (%v)", found, err)
	}
	partitions, err := r.admin.Schema("faults").Partitions(ctx)
	check(r.t, err)
	var end []byte
	for i, p := range partitions {
		if last := i == len(partitions)-1; !bytes.Equal(p.Range.Start, end) || last != (len(p.Range.End) == 0) {
			r.t.Fatalf("there is a gap or an overlap at %q: %+v", p.Range, partitions)
		}
		end = p.Range.End
	}
	check(r.t, r.admin.ResumeBalancer(ctx))
}

func (r *faultRun) note(format string, args ...any) {
	fmt.Fprintf(&r.journal, "%s %s\n", time.Now().Format("15:04:05.000"), fmt.Sprintf(format, args...))
}

// keepEvidence saves the logs of a failed run. A history that is not
// linearizable is kept by its own check.
func (r *faultRun) keepEvidence() {
	if !r.t.Failed() {
		return
	}
	dir, err := os.MkdirTemp("", "caracal-faults-")
	r.t.Logf("-process.seed %d failed: its faults and logs are in %s", r.seed, dir)
	check(r.t, err)
	check(r.t, os.WriteFile(filepath.Join(dir, "faults.log"), []byte(r.journal.String()), 0o600))
	for i, h := range r.cluster.Hosts {
		check(r.t, os.WriteFile(filepath.Join(dir, fmt.Sprintf("process-%d.log", i+1)), []byte(h.AllOutput()), 0o600))
	}
}
