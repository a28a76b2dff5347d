package simulation

import (
	"errors"
	"fmt"
	"time"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/level"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/zero"
	"github.com/caracal-kv/caracal/vnode"
)

// startOfTime is what a right clock says when a simulation begins.
var startOfTime = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)

// cluster is the machines, and the network between them.
type cluster struct {
	*world
	network network
	// machines has host 1 first.
	machines []*machine
	schema   lut.SchemaID
}

// machine is what outlasts a host's crashes.
type machine struct {
	id   kv.HostID
	disk *store.SimulatedDisk
	// starts counts the starts of the machine's host.
	starts uint64
	// table is the host's stored copy of the lookup table.
	table *lut.Table
	// clockError is how far the machine's clock is ahead.
	clockError time.Duration
	// The machine runs nothing before pausedUntil, and its syncs do not return before stalledUntil.
	pausedUntil, stalledUntil time.Duration
	// Before deafUntil, the machine loses the Raft library's messages in both directions.
	deafUntil time.Duration
	// host is nil while the machine is down.
	host *host
}

func newCluster(w *world, hosts int) *cluster {
	c := &cluster{world: w, network: network{world: w, cut: map[link]bool{}}}
	seed := zero.NewSeed("simulation", make([]lut.Host, hosts))
	// Logs are kept in proportion to this size, so a replica that is down soon needs a Raft snapshot.
	seed.Settings.SplitBytes = 64 << 10
	if w.chance(0.85) {
		seed.Level = level.Highest
	}
	for _, listed := range seed.Hosts {
		disk, err := store.NewSimulatedDisk()
		c.must(err)
		m := &machine{id: listed.ID, disk: disk}
		c.must(c.bootstrap(m, seed))
		c.machines = append(c.machines, m)
	}
	for _, m := range c.machines {
		c.start(m)
	}
	return c
}

// bootstrap gives a machine the first table, and its replicas of the zero partition and of the
// default schema.
func (c *cluster) bootstrap(m *machine, seed *zero.Seed) error {
	engine := m.disk.Engine
	genesis := engine.NewBatch()
	defer genesis.Discard()
	table, err := seed.Genesis(genesis)
	if err != nil {
		return err
	}
	schema, _ := table.SchemaNamed(kv.DefaultSchema)
	c.schema = schema.ID
	state, err := zero.Load(genesis.Reader)
	if err != nil {
		return err
	}
	if _, _, err := state.Apply(genesis, zero.Command{Serve: schema.ID}.Op(op.WriteID{}).Value, 0); err != nil {
		return err
	}
	m.table = state.Table()
	result, err := state.Query(genesis.Reader, zero.Query{Descriptors: new(schema.ID.Keys())}.Op().Value)
	if err != nil {
		return err
	}
	answer, err := codec.Unmarshal[zero.Answer](result.Data)
	if err != nil {
		return err
	}

	replicas := engine.NewWrites()
	for _, d := range append(answer.Descriptors, seed.Zero()) {
		if _, isMember := d.On(m.id); !isMember {
			continue
		}
		vnode.WriteInitial(replicas, &d)
		if d.Log == lut.ZeroLog {
			err = genesis.Commit()
		}
	}
	return errors.Join(err, replicas.Commit(), engine.Sync())
}

func (c *cluster) machine(id kv.HostID) *machine { return c.machines[id-1] }

func (c *cluster) anyMachine() *machine { return c.machines[c.random.IntN(len(c.machines))] }

// losePower stops a machine's host, and loses some of the commits that it has not synced.
func (c *cluster) losePower(m *machine) {
	if m.host == nil {
		return
	}
	m.table = m.host.tables.Table()
	m.host = nil
	// The log file loses its end apart from the engine. Here it keeps all, though no sync has been answered.
	if c.chance(0.3) {
		if err := m.disk.Engine.Log.Sync(); err != nil {
			c.failf("host %d cannot write its log file: %v", m.id, err)
		}
	}
	survivors := 0
	if c.chance(0.5) {
		survivors = c.random.IntN(m.disk.Unsynced() + 1)
	}
	if survivors < m.disk.Unsynced() {
		c.note("a crash lost unsynced commits", func() string { return fmt.Sprint("host ", m.id) })
	}
	if err := m.disk.Crash(survivors); err != nil {
		c.failf("the disk of host %d does not open after a crash: %v", m.id, err)
	}
}

// deliver runs work at a machine's host, unless the machine is down.
func (c *cluster) deliver(to kv.HostID, work func(*host)) {
	if h := c.machine(to).host; h != nil {
		h.run(func() { work(h) })
	}
}
