package scale

import (
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/caracal-kv/caracal/balancer"
	"github.com/caracal-kv/caracal/balancer/rounds"
	"github.com/caracal-kv/caracal/internal/level"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/plan"
	"github.com/caracal-kv/caracal/lut/zero"
)

var seedFlag = flag.Uint64("scale.seed", 1, "the seed of every simulation")

func newRandom() *rand.Rand { return rand.New(rand.NewPCG(*seedFlag, 0)) }

const tick = time.Second

// shape says what hosts a cluster has.
type shape struct {
	hosts, zones int
	// unequal gives each host 1, 2 or 4 times the least disk, and apart from
	// that 1, 2 or 4 times the least cores.
	unequal bool
}

// cluster is one simulation.
type cluster struct {
	t      *testing.T
	shape  shape
	random *rand.Rand
	now    time.Duration

	zero     *zeroPartition
	policies balancer.Policies
	rounds   *rounds.Rounds
	// loss is the share of the manager's commands that never arrive.
	loss float64

	hosts      []*host // by id
	partitions map[string]*partition
	attempts   []*attempt
	lastPlan   plan.ID

	decisions map[plan.Kind]int
	decidedAt time.Duration
	transfers []transfer
	history   []reading
}

// reading is the true imbalance at one time.
type reading struct {
	at         time.Duration
	disk, load float64
}

func newCluster(t *testing.T, s shape) *cluster {
	c := &cluster{
		t: t, shape: s, random: newRandom(), policies: balancer.Policies{}.WithDefaults(),
		partitions: map[string]*partition{}, decisions: map[plan.Kind]int{}, hosts: make([]*host, s.hosts),
	}
	c.changeManager()
	var starters []*starter
	var hosts []*host
	for n := range s.hosts {
		hosts = append(hosts, c.newHost(n))
		starters = append(starters, &starter{host: hosts[n].Host, endAt: never})
	}
	c.zero = boot(t, c.random, starters, s.hosts).zero
	for n, h := range hosts {
		h.ID = starters[n].place.Host
		c.hosts[h.ID-1] = h
	}
	c.serve(0)
	c.serve(lut.NthSchema(1))
	return c
}

func (c *cluster) changeManager() {
	c.rounds = rounds.New(c.policies.Global)
	for _, a := range c.attempts {
		a.run = plan.NewRun(a.Plan)
	}
}

func (c *cluster) newHost(n int) *host {
	h := &host{Host: nthHost(n), cores: 4, beatAt: c.now + time.Duration(c.random.IntN(10))*tick}
	h.Capacity = 16 << 30
	h.Zone = fmt.Sprint("zone", n%max(c.shape.zones, 1))
	if c.shape.unequal {
		h.Capacity <<= c.random.IntN(3)
		h.cores <<= c.random.IntN(3)
	}
	return h
}

func (c *cluster) addHosts(count int) {
	for range count {
		h := c.newHost(len(c.hosts))
		h.ID = c.zero.do(zero.Admit(c.zero.Table(), h.Host, level.Highest), c.now).Host
		c.hosts = append(c.hosts, h)
	}
}

// serve starts the empty partitions of a schema, and returns them.
func (c *cluster) serve(id lut.SchemaID) (started []*partition) {
	keys := lut.ZeroRange()
	if id != 0 {
		keys = id.Keys()
		c.zero.do(zero.Command{Serve: id}, c.now)
	}
	for _, view := range c.zero.descriptors(keys) {
		started = append(started, &partition{})
		c.setView(started[len(started)-1], &view)
	}
	return started
}

// fill creates partitions of 30 to 95% of the size at which they split.
func (c *cluster) fill(count int) (created []*partition) {
	for len(created) < count {
		table := c.zero.Table()
		spec, err := kv.SchemaSpec{Name: fmt.Sprint("s", len(table.Schemas())), Partitions: min(count-len(created), kv.MaxInitialPartitions)}.Resolve()
		must(c.t, err)
		groups := table.Place(len(spec.SplitAt)+1, spec.Replicas, func(kv.HostID) bool { return true })
		created = append(created, c.serve(c.zero.do(zero.Command{Create: &zero.NewSchema{Spec: spec, Groups: groups}}, c.now).Schema)...)
	}
	for _, p := range created {
		p.bytes = int64((0.30 + 0.65*c.random.Float64()) * float64(c.zero.Table().Settings.SplitBytes))
	}
	return created
}

// loadByZipf shares a total rate among partitions, ranked at random.
func (c *cluster) loadByZipf(partitions []*partition, total float64) {
	const exponent = 0.99
	sum := 0.0
	for i, rank := range c.random.Perm(len(partitions)) {
		partitions[i].rate = math.Pow(float64(rank+1), -exponent)
		sum += partitions[i].rate
	}
	for _, p := range partitions {
		p.rate *= total / sum
	}
}

// send lets the zero partition refuse, as a draft may be stale.
func (c *cluster) send(command zero.Command) {
	if c.random.Float64() < c.loss {
		return
	}
	if _, failure := c.zero.try(command, c.now); failure != nil && failure.Is(kv.ErrInvalid) {
		c.t.Fatalf("%+v is malformed: %v", command, failure)
	}
}

func (c *cluster) step() {
	c.now += tick
	for _, h := range c.hosts {
		if !h.down && c.now >= h.beatAt {
			c.beat(h)
		}
	}
	c.carryOut()
	in := rounds.Input{Now: c.now, Table: c.zero.Table(), Stats: c.zero.ask(zero.Query{Stats: true}).Stats, MoveAny: c.moveAny, Survey: c.survey, Small: c.small}
	for _, a := range c.attempts {
		in.Plans = append(in.Plans, a.Plan)
	}
	for _, command := range c.rounds.Step(in) {
		c.send(command)
	}
	c.carryOut()
	if c.now%in.Table.Settings.BalancePeriod == 0 {
		c.history = append(c.history, c.read())
	}
}

func (c *cluster) run(span time.Duration) {
	for end := c.now + span; c.now < end; {
		c.step()
	}
}

// runUntil returns how long it took.
func (c *cluster) runUntil(what string, limit time.Duration, done func() bool) time.Duration {
	c.t.Helper()
	began := c.now
	for !done() {
		if c.now-began >= limit {
			c.t.Fatalf("%s: not after %v, with %d plans open, the last made %v ago, and %+v", what, limit, len(c.attempts), c.now-c.decidedAt, c.read())
		}
		c.step()
	}
	return c.now - began
}

// rest runs until nothing has been decided for calm, and returns how long it was
// until the last decision.
func (c *cluster) rest(calm, limit time.Duration) time.Duration {
	c.t.Helper()
	began := c.now
	c.runUntil("decisions stop", limit, func() bool { return len(c.attempts) == 0 && c.now-max(began, c.decidedAt) >= calm })
	return max(c.decidedAt-began, 0)
}

// read weighs the model's own figures, without the code under test.
func (c *cluster) read() reading {
	var bytes, capacity, rate, cores, fullest, busiest float64
	for _, h := range c.hosts {
		if h.down {
			continue
		}
		s := h.truth()
		bytes += float64(s.Bytes)
		capacity += float64(h.Capacity)
		fullest = max(fullest, float64(s.Bytes)/float64(h.Capacity))
		rate += s.OpsPerSecond
		cores += float64(h.cores)
		busiest = max(busiest, s.OpsPerSecond/float64(h.cores))
	}
	return reading{at: c.now, disk: fullest * capacity / max(bytes, 1), load: busiest * cores / max(rate, 1)}
}

// every reports whether the table has each partition on hosts that are good.
func (c *cluster) every(good func(hosts []kv.HostID) bool) bool {
	table := c.zero.Table()
	return !slices.ContainsFunc(slices.Collect(table.Partitions(kv.Range{})), func(p lut.Partition) bool { return !good(table.Group(p.Group)) })
}
