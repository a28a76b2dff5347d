package host

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/caracal-kv/caracal/host/internal/admin"
	"github.com/caracal-kv/caracal/host/internal/coordinator"
	"github.com/caracal-kv/caracal/host/internal/datadir"
	"github.com/caracal-kv/caracal/host/internal/manager"
	"github.com/caracal-kv/caracal/host/internal/metrics"
	"github.com/caracal-kv/caracal/host/internal/peers"
	"github.com/caracal-kv/caracal/host/internal/recovery"
	"github.com/caracal-kv/caracal/host/internal/router"
	"github.com/caracal-kv/caracal/host/internal/steward"
	"github.com/caracal-kv/caracal/host/internal/survey"
	"github.com/caracal-kv/caracal/host/internal/tables"
	"github.com/caracal-kv/caracal/host/internal/upgrade"
	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/zero"
	"github.com/caracal-kv/caracal/replication/raft"
	"github.com/caracal-kv/caracal/replication/transfer"
	"github.com/caracal-kv/caracal/vnode"
)

const (
	announceInterval = 250 * time.Millisecond
	dismissalNotice  = 500 * time.Millisecond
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
	m := &member{cluster: cluster, self: self, feed: lut.NewFeed(stored.Table), lineage: lineage, stop: stop, forClients: wire.Handlers{}, forMembers: wire.Handlers{}}
	m.gate = upgrade.Gate{Dir: dir, Feed: m.feed}
	highest := config.highestLevel()
	hello := wire.Hello{Cluster: cluster, From: self.ID, Address: self.Address, Highest: highest}
	m.peers = peers.New(hello, config.Env.Network.Dial, m.feed, lineage, m.gate.Peer, fault)
	m.peers.SetFull(kv.Disk, engine.Full())
	m.peers.Claims(self.ID, self.Address)
	m.sender = transfer.NewSender(m.peers.DialBulk, config.Log)
	m.scheduler = raft.NewScheduler(raft.Options{
		Self: self.ID, Disk: engine, Memory: memory, Peers: m.peers, Now: config.Env.Now, Log: config.Log, Fault: fault,
		Table:        m.feed.Table,
		SendSnapshot: func(image *raft.OutgoingSnapshot) bool { return m.sender.Add(image) },
	})
	if m.vnodes, err = vnode.Open(m.scheduler, m.feed, self.Incarnation, m.peers.Caller); err != nil {
		m.close()
		return nil, err
	}
	m.receiver = transfer.NewReceiver(m.vnodes.Reserve, func() int64 { return m.feed.Table().Settings.TransferRate })
	m.router = router.New(self.ID, m.feed, m.vnodes, m.peers, config.Log)
	m.router.Answered = counts.Answered
	m.router.Coordinator = coordinator.New(coordinator.Options{Self: self.ID, Feed: m.feed, Do: m.router.Do, Now: config.Env.Now, Log: config.Log})
	m.router.Coordinator.StartRecovery(m.vnodes)

	policies := config.Policies.WithDefaults()
	surveyor := &survey.Surveyor{Self: self.ID, Vnodes: m.vnodes, Peers: m.peers, Memory: memory, Build: config.Build, Highest: highest}
	m.admin = &admin.Admin{Self: self.ID, Feed: m.feed, Router: m.router, Vnodes: m.vnodes, Peers: m.peers, Surveyor: surveyor, Secured: config.Certs != ""}
	m.redundancy = newRedundancy(m.admin)
	steward := &steward.Steward{Self: self.ID, Feed: m.feed, Vnodes: m.vnodes, Router: m.router, Policies: policies, Fault: fault}
	manager := &manager.Manager{
		Self: self.ID, Feed: m.feed, Vnodes: m.vnodes, Router: m.router, Peers: m.peers, Surveyor: surveyor, Policy: policies.Global, Log: config.Log,
	}
	recovery := &recovery.Recovery{
		Self: self.ID, Feed: m.feed, Stored: stored, Vnodes: m.vnodes, Router: m.router, Peers: m.peers, Surveyor: surveyor, Now: config.Env.Now, Log: config.Log,
	}
	upgrader := &upgrade.Upgrader{Highest: highest, Dir: dir, Feed: m.feed, Router: m.router, Peers: m.peers, Surveyor: surveyor, Log: config.Log}
	upgrader.Serve(m.forClients, m.forMembers)
	recovery.Serve(m.forClients, m.forMembers)
	m.admin.Serve(m.forClients)
	m.admin.ServeMembers(m.forMembers)
	surveyor.Serve(m.forMembers)
	m.vnodes.Serve(m.forMembers)
	steward.Serve(m.forMembers)
	manager.Serve(m.forMembers)
	m.peers.Serve(m.forMembers)
	tables.Serve(m.forMembers, m.feed)

	m.running.Go(func() { m.peers.Watch(ctx, config.Log, m.vnodes.Neighbours, m.scheduler.HostChanged) })
	m.running.Go(func() { tables.Follow(ctx, self.ID, m.feed, m.peers, config.Log) })
	m.running.Go(func() { m.peers.Search(ctx, config.Join) })
	m.running.Go(func() { manager.Run(ctx) })
	m.running.Go(func() { steward.Run(ctx) })
	m.running.Go(func() { m.announce(ctx, fault) })
	m.running.Go(func() { m.watchBoots(ctx) })
	m.running.Go(func() { m.awaitRedundancy(ctx) })
	keepTable := func(ctx context.Context) error { return stored.Keep(ctx, m.feed) }
	for _, keep := range []func(context.Context) error{keepTable, lineage.Keep, upgrader.KeepMarked} {
		m.running.Go(func() {
			if err := keep(ctx); err != nil {
				fault(err)
			}
		})
	}
	return m, nil
}

// announce keeps the table's entry for this host true, as after a restart on
// another address.
func (m *member) announce(ctx context.Context, fault func(error)) {
	for {
		table, err := m.feed.Wait(ctx, func(t *lut.Table) bool {
			listed, ok := t.Host(m.self.ID)
			return ok && (listed != listed.Describing(m.self) || listed.State == lut.Removed)
		})
		if err != nil {
			return
		}
		if listed, _ := table.Host(m.self.ID); listed.State == lut.Removed {
			// The client that has removed this host may be waiting for its answer.
			if pace.Sleep(ctx, dismissalNotice) {
				fault(lut.ErrRemoved(m.self.ID))
			}
			return
		}
		_, _ = m.router.Command(ctx, zero.Command{Enrol: &m.self})
		if !pace.Sleep(ctx, announceInterval) {
			return
		}
	}
}

// watchBoots wakes the groups that may have lost a member to a restart, which pings can miss.
func (m *member) watchBoots(ctx context.Context) {
	for before := m.feed.Table(); ; {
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

func (m *member) leave() {
	m.leaving.Store(true)
	m.scheduler.Leave()
}

// close stops the parts, each after those that use it.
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
