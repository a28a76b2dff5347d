package faults

import (
	"context"
	"fmt"
	"math/rand/v2"
	"sync"
	"testing"
	"time"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/test/cluster"
	"github.com/caracal-kv/caracal/test/history"
)

const (
	quickSeeds = 24
	// From longRun seeds on, even the rarest paths must have been reached.
	longRun = 500
	rounds  = 6
)

// The paths that hosts log, which a run must reach to have shown anything.
var (
	rarePaths = []string{
		"split a partition", "merged two partitions", "took in a partition", "destroyed a replica", "truncated a log",
		"replaced the end of a log", "lost leadership with an entry open", "a retry got its receipt",
		"an entry held a key that the partition had given up", "a write was dated too far from the partition",
		"refused a late order", "found a voter missing", "an image replaced a replica that was behind",
		"a host is given up as dead, and its replicas are rebuilt", "the host must stop",
	}
	rarestPaths = []string{
		"the disk has stalled: the host answers nothing until it recovers", "a try came after its client had gone on",
		"an image took the place of a merged replica", "kept a merged replica for its slower neighbour",
		"fetched the whole lookup table", "learned of a commit from a voter",
	}
)

func TestNothingIsLostOrMisreported(t *testing.T) {
	reached := map[string]int{}
	seeds := cluster.Seeds(t, quickSeeds, func(t *testing.T, seed uint64) {
		h := &history.History{Keys: []string{"a1", "a2", "b1", "b2", "c1", "c2"}, Timeout: 3 * time.Second}
		cluster.Run(t, seed, func(c *cluster.Cluster) {
			(&run{Cluster: c, history: h, random: rand.New(rand.NewPCG(seed, 0))}).all()
			for message, count := range c.Messages() {
				reached[message] += count
			}
		})
		if counts := h.Counts(); counts.Reads < 20 || counts.Writes < 20 {
			t.Errorf("the run did too little to show anything: %+v", counts)
		}
		if err := h.Check(); err != nil {
			t.Error(err)
		}
	})
	for i, path := range append(rarePaths, rarestPaths...) {
		t.Logf("%8d  %s", reached[path], path)
		if reached[path] == 0 && (seeds >= longRun || seeds >= quickSeeds && i < len(rarePaths)) {
			t.Errorf("no seed reached %q", path)
		}
	}
}

// run is the run of one seed.
type run struct {
	*cluster.Cluster
	history *history.History
	random  *rand.Rand
	admin   *client.Client
	schema  *client.Schema
	ledger  ledger
	load    sync.WaitGroup

	// releases end the stalls of disks, and removed holds the machines that stay off.
	releases []func()
	removed  map[*cluster.Machine]bool
	draining *cluster.Machine
}

func pick[T any](random *rand.Rand, choices ...T) T { return choices[random.IntN(len(choices))] }

func (r *run) upTo(most time.Duration) time.Duration {
	return time.Duration(r.random.Int64N(int64(most)))
}

func (r *run) stream() *rand.Rand { return rand.New(rand.NewPCG(r.random.Uint64(), 0)) }

func (r *run) all() {
	r.setUp()
	ctx, stop := context.WithCancel(context.Background())
	defer r.load.Wait()
	defer stop()
	defer r.release()
	r.startLoad(ctx)
	for range rounds {
		r.changeHosts()
		leader := r.Leader(r.schema, pick(r.random, r.history.Keys...))
		for range 1 + r.random.IntN(2) {
			pick(r.random, faults...)(r, leader)
			leader = r.anyMachine()
		}
		time.Sleep(r.upTo(4 * time.Second))
		r.heal()
		time.Sleep(r.upTo(1500 * time.Millisecond))
	}
	stop()
	r.load.Wait()
	r.WaitTidy()
	r.WaitEqual()
	r.Must(r.history.ReadAll(r.schema))
	r.Must(r.ledger.audit(r.Context(), r.schema, false))
	r.Must(r.ledger.add(r.Context(), r.schema, 0, 0))
}

func (r *run) setUp() {
	r.removed = map[*cluster.Machine]bool{}
	r.Network.SetLatency(100*time.Microsecond, time.Millisecond+r.upTo(20*time.Millisecond))
	r.Form(pick(r.random, 1, 3, 3, 4, 4, 5, 5))
	r.admin, r.history.MaxHops = r.Client(), pick(r.random, 3, 4, 4, 5)
	for _, setting := range [][2]string{
		{"route.max-hops", fmt.Sprint(r.history.MaxHops)},
		{"host.dead-after", pick(r.random, "1s", "3s", "2m")},
		{"balance.period", pick(r.random, "500ms", "2s")},
		{"split.size", pick(r.random, "16KiB", "16KiB", "64KiB", "128MiB")},
		{"split.load", pick(r.random, "20", "2500")},
		{"transfer.rate", pick(r.random, "64KiB", "64MiB")},
	} {
		r.Must(r.admin.Set(r.Context(), setting[0], setting[1]))
	}
	r.schema = r.Create(r.admin, kv.SchemaSpec{Name: "s", SplitAt: [][]byte{[]byte("b"), []byte("c")}, Replicas: pick(r.random, 1, 2, 3, 3, 3, 3, 5)})
}

func (r *run) startLoad(ctx context.Context) {
	pause := pick(r.random, 40*time.Millisecond, 150*time.Millisecond)
	for i := range len(r.Machines) + 2 {
		through, random := r.Client(), r.stream()
		if i < len(r.Machines) {
			// One that is bound to a host keeps asking a deposed leader.
			through = r.ClientOn(fmt.Sprint("bound", i), r.Machines[i:i+1], client.Thin())
			reads := r.stream()
			r.load.Go(func() { r.history.Read(ctx, through.Schema("s"), reads, 100*time.Millisecond) })
		}
		r.load.Go(func() { r.history.Call(ctx, through.Schema("s"), random, pause) })
	}
	for range 2 {
		s, random, hosts := r.Client().Schema("s"), r.stream(), len(r.Machines)+1
		r.load.Go(func() { r.Rearrange(ctx, s, random, hosts, "a2", "b", "b2", "b5", "c", "c2") })
	}
	writer, auditor, random := r.Client().Schema("s"), r.Client().Schema("s"), r.stream()
	r.load.Go(func() { r.ledger.keep(ctx, r.T, writer, random) })
	r.load.Go(func() { r.ledger.keepAuditing(ctx, r.T, auditor) })
}

// changeHosts may have a host join, begin to drain, or leave.
func (r *run) changeHosts() {
	switch choice := r.random.IntN(6); {
	case choice == 0 && len(r.Machines) < 6:
		through := r.anyMachine()
		m := r.Add()
		m.Config.Join = []string{through.Config.Listen}
		m.Start()
		r.Eventually(func() error {
			if m.ID() == 0 {
				return fmt.Errorf("%s has not joined", m.Name)
			}
			return nil
		})
	case choice == 1 && r.draining == nil:
		// Whether it is taken or refused, the rest of the run holds.
		r.draining = r.anyMachine()
		_ = r.admin.DrainHost(r.Within(3*time.Second), r.draining.ID())
	case r.draining != nil:
		status, _ := r.Status()
		for _, h := range status.Hosts {
			if m := r.draining; h.ID == m.ID() && h.State == kv.HostDrained && r.admin.RemoveHost(r.Context(), h.ID) == nil {
				r.removed[m], r.draining = true, nil
				_ = m.WaitFault()
				return
			}
		}
	}
}
