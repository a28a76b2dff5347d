package faults

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/test/cluster"
)

const (
	callTimeout = 3 * time.Second
	// From longRun seeds on, even the rarest paths must have been reached.
	longRun = 500
	rounds  = 6

	gaveUpWrites = "a partition goes on without a replica that may have held acknowledged writes"
)

// The paths that hosts log, which a run must reach to have shown anything.
var (
	rarePaths = []string{
		"split a partition", "merged two partitions", "took in a partition", "destroyed a replica", "truncated a log",
		"replaced the end of a log", "lost leadership with an entry open", "a retry got its stored result",
		"an entry held a key that the partition had given up", "a write was dated too far from the partition",
		"refused a late reconfiguration command", "found a voter missing", "a Raft snapshot replaced a replica that was behind",
		"a host is given up as dead, and its replicas are rebuilt", "the host must stop",
	}
	rarestPaths = []string{
		"the disk has stalled: the host answers nothing until it recovers", "a try came after its client had gone on",
		"a Raft snapshot took the place of a merged replica", "kept a merged replica for its slower neighbour",
		"fetched the whole lookup table", "learned of a commit from a voter",
	}
)

var raftTrial = trial{
	quick: 24, rare: rarePaths, rarest: rarestPaths,
	rules: func(*rand.Rand, int) kv.Rules { return kv.Rules{Replication: kv.Raft} },
	work:  func() workload { return newRegisters(false) },
}

func TestNothingIsLostOrMisreported(t *testing.T) { raftTrial.run(t) }

// trial is the fault run of one protocol.
type trial struct {
	// The quick set of seeds must reach the rare paths, and a long run the rarest too.
	quick        uint64
	rare, rarest []string
	rules        func(random *rand.Rand, replicas int) kv.Rules
	work         func() workload
	// inMemory takes that store, and keeps a majority from restarting unless forgets is set.
	inMemory, forgets bool
	// ownFault, if set, takes the place of every other round's first.
	ownFault func(*run)
}

// workload is a load with the checks of what a protocol promises.
type workload interface {
	// start is given a client that is bound to each host, and two that are not.
	start(ctx context.Context, r *run, through []*client.Client)
	// enough reports whether the load has done so much that its checks show something.
	enough() bool
	// finish follows when all is healed, and check when the cluster has gone.
	finish(*run)
	check() error
}

var sharedKeys = []string{"a1", "a2", "b1", "b2", "c1", "c2"}

func (tr trial) run(t *testing.T) {
	reached := map[string]int{}
	seeds := cluster.Seeds(t, tr.quick, func(t *testing.T, seed uint64) {
		work := tr.work()
		cluster.Run(t, seed, func(c *cluster.Cluster) {
			(&run{Cluster: c, trial: tr, work: work, random: rand.New(rand.NewPCG(seed, 0))}).all()
			for message, count := range c.Messages() {
				reached[message] += count
			}
		})
		if err := work.check(); err != nil {
			t.Error(err)
		}
	})
	for i, path := range slices.Concat(tr.rare, tr.rarest) {
		t.Logf("%8d  %s", reached[path], path)
		if reached[path] == 0 && (seeds >= longRun || seeds >= tr.quick && i < len(tr.rare)) {
			t.Errorf("no seed reached %q", path)
		}
	}
}

func tolerable(err error) bool {
	return err == nil || slices.ContainsFunc([]error{kv.ErrOutcomeUnknown, kv.ErrUnavailable, kv.ErrOverloaded, kv.ErrNotFound}, func(kind error) bool { return errors.Is(err, kind) })
}

func sleepUpTo(random *rand.Rand, most time.Duration) {
	time.Sleep(time.Duration(random.Int64N(int64(most))))
}

// run is the run of one seed.
type run struct {
	*cluster.Cluster
	trial   trial
	work    workload
	rules   kv.Rules
	maxHops int
	// pauses is the most that a caller rests.
	pauses time.Duration
	random *rand.Rand
	admin  *client.Client
	schema *client.Schema
	ledger ledger
	load   sync.WaitGroup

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
	// With one or two replicas each fault stops some partition, and a call that needs them all may
	// not get through between two faults. Such a seed has more rounds, with longer calms.
	for round := 0; round < rounds || !r.work.enough(); round++ {
		if round == 3*rounds {
			r.T.Fatal("the run did too little to show anything")
		}
		r.changeHosts()
		r.strike()
		time.Sleep(r.upTo(4 * time.Second))
		r.heal()
		time.Sleep(r.upTo(1500 * time.Millisecond))
		if round >= rounds {
			time.Sleep(callTimeout)
		}
	}
	stop()
	r.load.Wait()
	for _, m := range r.running() {
		m.WaitReady()
	}
	resumed := r.WaitTidy().Resumed
	r.WaitEqual()
	r.work.finish(r)
	switch gaveUp := r.Logged(gaveUpWrites) > 0; {
	case r.trial.forgets:
		r.checkResumed(resumed)
	case gaveUp || len(resumed) > 0:
		r.T.Errorf("a partition has given up writes, though every host has come back: %+v", resumed)
	}
	r.Must(r.ledger.audit(r.Context(), r.schema, false, len(resumed)+r.Logged(gaveUpWrites) == 0))
	r.Must(r.ledger.add(r.Context(), r.schema, 0, 0))
}

func (r *run) setUp() {
	r.removed = map[*cluster.Machine]bool{}
	r.Network.SetLatency(100*time.Microsecond, time.Millisecond+r.upTo(20*time.Millisecond))
	least, store := 1, kv.Disk
	if r.trial.inMemory {
		store = kv.Memory
	}
	if r.spares() {
		least = 3
	}
	r.Form(pick(r.random, least, 3, 3, 4, 4, 5, 5))
	r.admin, r.maxHops = r.Client(), pick(r.random, 3, 4, 4, 5)
	replicas, deadAfter := max(pick(r.random, 1, 2, 3, 3, 3, 3, 5), least), pick(r.random, "1s", "3s", "2m")
	for r.rules = r.trial.rules(r.random, replicas); r.spares() && weak(r.rules); {
		r.rules = r.trial.rules(r.random, replicas)
	}
	if weak(r.rules) {
		deadAfter = "2m"
	}
	r.ledger.rules, r.ledger.acknowledged, r.ledger.refused = r.rules, map[string]bool{}, map[string]bool{}
	for _, setting := range [][2]string{
		{"route.max-hops", fmt.Sprint(r.maxHops)},
		{"host.dead-after", deadAfter},
		{"balance.period", pick(r.random, "500ms", "2s")},
		{"split.size", pick(r.random, "16KiB", "16KiB", "64KiB", "128MiB")},
		{"split.load", pick(r.random, "20", "2500")},
		{"transfer.rate", pick(r.random, "64KiB", "64MiB")},
	} {
		r.Must(r.admin.SetSetting(r.Context(), setting[0], setting[1]))
	}
	r.schema = r.Create(r.admin, kv.SchemaSpec{Name: "s", SplitAt: [][]byte{[]byte("b"), []byte("c")}, Replicas: replicas, Rules: r.rules, Store: store})
}

func (r *run) startLoad(ctx context.Context) {
	r.pauses = pick(r.random, 40*time.Millisecond, 150*time.Millisecond)
	var through []*client.Client
	for i := range r.Machines {
		// One that is bound to a host keeps asking a deposed leader.
		through = append(through, r.ClientOn(fmt.Sprint("bound", i), r.Machines[i:i+1], client.Thin()))
	}
	r.work.start(ctx, r, append(through, r.Client(), r.Client()))
	for range 2 {
		s, random, hosts := r.Client().Schema("s"), r.stream(), len(r.Machines)+1
		r.load.Go(func() { r.Rearrange(ctx, s, random, hosts, "a2", "b", "b2", "b5", "c", "c2") })
	}
	writer, auditor, random := r.Client().Schema("s"), r.Client().Schema("s"), r.stream()
	r.load.Go(func() { r.ledger.keep(ctx, r.T, writer, random) })
	r.load.Go(func() { r.ledger.keepAuditing(ctx, r.T, auditor, fresh(r.rules) && !r.trial.forgets) })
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
