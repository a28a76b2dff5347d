package host

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/caracal-kv/caracal/host/internal/admin"
	"github.com/caracal-kv/caracal/host/internal/coordinator"
	"github.com/caracal-kv/caracal/host/internal/datadir"
	"github.com/caracal-kv/caracal/host/internal/heartbeat"
	"github.com/caracal-kv/caracal/host/internal/manager"
	"github.com/caracal-kv/caracal/host/internal/metrics"
	"github.com/caracal-kv/caracal/host/internal/peers"
	"github.com/caracal-kv/caracal/host/internal/recovery"
	"github.com/caracal-kv/caracal/host/internal/replicagc"
	"github.com/caracal-kv/caracal/host/internal/router"
	"github.com/caracal-kv/caracal/host/internal/splitqueue"
	"github.com/caracal-kv/caracal/host/internal/survey"
	"github.com/caracal-kv/caracal/host/internal/tables"
	"github.com/caracal-kv/caracal/host/internal/upgrade"
	"github.com/caracal-kv/caracal/host/internal/watchdog"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication/raft"
	"github.com/caracal-kv/caracal/replication/transfer"
	"github.com/caracal-kv/caracal/vnode"
)

// member wires together the parts of a host that belongs to a cluster.
type member struct {
	cluster string
	self    lut.Host

	feed       *lut.Feed
	lineage    *datadir.Lineage
	gate       upgrade.Gate
	peers      *peers.Peers
	scheduler  *raft.Scheduler
	vnodes     *vnode.Set
	sender     *transfer.Sender
	receiver   *transfer.Receiver
	router     *router.Router
	admin      *admin.Admin
	redundancy *redundancy

	forClients, forMembers wire.Handlers

	leaving atomic.Bool
	stop    context.CancelFunc
	running sync.WaitGroup
}

// startMember builds the parts from the bottom up, adds their handlers, and starts their background
// tasks. Any part calls fault with an error after which the host must stop.
func startMember(config Config, dir *datadir.Dir, memory *store.Engine, cluster string, self lut.Host, counts *metrics.Metrics, fault func(error)) (*member, error) {
	engine := dir.Engine
	stored, err := tables.Load(engine)
	if err != nil {
		return nil, err
	}
	lineage, err := dir.Lineage(config.Env.Rand, config.TrustCopy)
	if err != nil {
		return nil, err
	}
	self.Incarnation = lineage.Incarnation()
	ctx, stop := context.WithCancel(context.Background())
	m := &member{
		cluster: cluster, self: self, feed: lut.NewFeed(stored.Table), lineage: lineage, stop: stop,
		forClients: wire.Handlers{}, forMembers: wire.Handlers{},
	}
	m.gate = upgrade.Gate{Dir: dir, Feed: m.feed}
	highest := config.highestLevel()
	hello := wire.Hello{Cluster: cluster, From: self.ID, Address: self.Address, Highest: highest}
	m.peers = peers.New(hello, config.Env.Network.Dial, m.feed, lineage, m.gate.Peer, fault)
	m.peers.SetFull(kv.Disk, engine.Full())
	m.peers.NoteAddress(self.ID, self.Address)
	m.sender = transfer.NewSender(m.peers.DialBulk, config.Log)
	m.scheduler = raft.NewScheduler(raft.Options{
		Self: self.ID, Incarnation: self.Incarnation, Disk: engine, Memory: memory, Peers: m.peers,
		Now: config.Env.Now, Log: config.Log, Fault: fault,
		Table:        m.feed.Table,
		SendSnapshot: func(snapshot *raft.OutgoingSnapshot) bool { return m.sender.Add(snapshot) },
	})
	m.vnodes, err = vnode.Open(m.scheduler, m.feed, self.Incarnation, m.peers.Caller)
	if err != nil {
		m.close()
		return nil, err
	}
	m.receiver = transfer.NewReceiver(m.vnodes.Reserve, func() int64 { return m.feed.Table().Settings.TransferRate })
	m.router = router.New(self.ID, m.feed, m.vnodes, m.peers, config.Log)
	m.router.Answered = counts.Answered
	m.router.Coordinator = coordinator.New(coordinator.Options{Self: self.ID, Feed: m.feed, Do: m.router.Do, Now: config.Env.Now, Log: config.Log})
	m.router.Coordinator.StartRecovery(m.vnodes.Leftovers)

	policies := config.Policies.WithDefaults()
	surveyor := &survey.Surveyor{Self: self.ID, Vnodes: m.vnodes, Peers: m.peers, Memory: memory, Build: config.Build, Highest: highest}
	m.admin = &admin.Admin{Self: self.ID, Feed: m.feed, Router: m.router, Vnodes: m.vnodes, Peers: m.peers, Surveyor: surveyor, Secured: config.Certs != ""}
	m.redundancy = newRedundancy(m.admin)
	heartbeat := &heartbeat.Heartbeat{Self: self.ID, Feed: m.feed, Vnodes: m.vnodes, Router: m.router, Policy: policies.Host}
	splitQueue := &splitqueue.Queue{Self: self.ID, Feed: m.feed, Vnodes: m.vnodes, Router: m.router, Policy: policies.Vnode, Fault: fault}
	replicaGC := &replicagc.Collector{Self: self.ID, Feed: m.feed, Vnodes: m.vnodes, Router: m.router}
	watchdog := &watchdog.Watchdog{Self: self.ID, Feed: m.feed, Vnodes: m.vnodes, Router: m.router}
	ownManager := &manager.Manager{
		Self: self.ID, Feed: m.feed, Router: m.router, Hosts: manager.RemoteHosts{Peers: m.peers}, Surveyor: surveyor,
		LeadsZero: m.leadsZero, PlansChanged: m.vnodes.Planned(), Policy: policies.Global, Log: config.Log,
	}
	recoverer := recovery.New(recovery.Options{
		Self: self.ID, Feed: m.feed, Vnodes: m.vnodes, Router: m.router, Surveyor: surveyor, Now: config.Env.Now, Log: config.Log,
	}, m.peers)
	participant := &recovery.Participant{Feed: m.feed, Stored: stored, Vnodes: m.vnodes, Peers: m.peers}
	upgrader := &upgrade.Upgrader{Highest: highest, Dir: dir, Feed: m.feed, Router: m.router, Peers: m.peers, Surveyor: surveyor, Log: config.Log}

	upgrader.Serve(m.forClients, m.forMembers)
	recoverer.Serve(m.forClients, m.forMembers)
	participant.Serve(m.forMembers)
	m.admin.Serve(m.forClients)
	m.admin.ServeMembers(m.forMembers)
	surveyor.Serve(m.forMembers)
	m.vnodes.Serve(m.forMembers)
	heartbeat.Serve(m.forMembers)
	manager.Serve(m.forMembers, m.vnodes)
	m.peers.Serve(m.forMembers)
	tables.Serve(m.forMembers, m.feed)

	m.running.Go(func() { m.peers.Watch(ctx, config.Log, m.vnodes.Neighbours, m.scheduler.HostChanged) })
	m.running.Go(func() { tables.Follow(ctx, self.ID, m.feed, m.peers, config.Log) })
	m.running.Go(func() { m.peers.Search(ctx, config.Join) })
	m.running.Go(func() { ownManager.Run(ctx) })
	m.running.Go(func() { heartbeat.Run(ctx) })
	m.running.Go(func() { splitQueue.Run(ctx) })
	m.running.Go(func() { replicaGC.Run(ctx) })
	m.running.Go(func() { watchdog.ThawFrozen(ctx) })
	m.running.Go(func() { watchdog.ReportStranded(ctx) })
	m.running.Go(func() { m.announce(ctx, fault) })
	m.running.Go(func() { m.watchRestarts(ctx) })
	m.running.Go(func() { m.awaitRedundancy(ctx) })
	// These tasks write to the disk, and the host must stop if one of them fails.
	persistTable := func(ctx context.Context) error { return stored.Persist(ctx, m.feed) }
	for _, task := range []func(context.Context) error{persistTable, lineage.Run, upgrader.KeepMarked} {
		m.running.Go(func() {
			if err := task(ctx); err != nil {
				fault(err)
			}
		})
	}
	return m, nil
}

// leadsZero reports whether this host leads the zero partition.
func (m *member) leadsZero() bool {
	replica := m.vnodes.Find(nil)
	return replica != nil && replica.Leader() == m.self.ID
}

// watchRestarts wakes the Raft groups that share a host which has restarted, until ctx ends. Such a
// group may have lost a member in memory, and a restart can be too quick for pings to notice.
func (m *member) watchRestarts(ctx context.Context) {
	before := m.feed.Table()
	for {
		table, err := m.feed.WaitFor(ctx, before.Version+1)
		if err != nil {
			return
		}
		for _, id := range table.RestartedSince(before) {
			m.scheduler.HostChanged(id)
		}
		before = table
	}
}

// leave begins to hand over the partitions that this host leads.
func (m *member) leave() {
	m.leaving.Store(true)
	m.scheduler.Leave()
}

// close stops the parts, each after the parts that use it.
func (m *member) close() {
	m.stop()
	m.running.Wait()
	if m.vnodes != nil {
		m.router.Coordinator.Close()
		m.vnodes.Close()
	}
	m.sender.Close()
	m.scheduler.Close()
	m.peers.Close()
}
