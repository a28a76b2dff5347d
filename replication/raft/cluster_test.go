package raft

import (
	"log/slog"
	"slices"
	"testing"
	"time"

	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/caracal-kv/caracal/internal/level"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/sim"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

// testSplitBytes makes a leader keep 8 KiB of log for a member that is down.
const testSplitBytes = 64 << 10

// testCacheBytes gives the log file segments of testSegmentBytes.
const (
	testCacheBytes   = 4 << 20
	testSegmentBytes = testCacheBytes / 16
)

// cluster is three hosts with stepped schedulers and one group, in which host 1 is preferred.
// Nothing happens in it until a test takes a step.
type cluster struct {
	t          *testing.T
	descriptor lut.Descriptor
	table      *lut.Table
	hosts      []*host
	// inFlight has the messages that are not delivered yet, and sent all that ever were in flight.
	inFlight, sent []packet
	// lose, unless it is nil, picks messages that the network loses.
	lose matcher
}

// host is one host of a cluster. It is also the Peers of its scheduler.
type host struct {
	*cluster
	id        kv.HostID
	starts    uint64
	disk      *sim.Disk
	engine    *store.Engine
	scheduler *Scheduler
	machine   *fakeMachine
	group     *Group
	// isolated loses all messages from and to the host. down is what other hosts think of it.
	isolated, down bool
	// slowDisk keeps settle from running the host's syncer.
	slowDisk bool
	// snapshots has the transfers that the host has been asked to start.
	snapshots []*OutgoingSnapshot
	faults    []error
	turns     int
}

type packet struct {
	from, to kv.HostID
	message  *Message
}

type matcher func(packet) bool

func anything(packet) bool { return true }

func ofType(t pb.MessageType) matcher { return func(p packet) bool { return p.message.is(t) } }
func ofKind(k kind) matcher           { return func(p packet) bool { return p.message.kind == k } }

func (m matcher) from(h *host) matcher { return func(p packet) bool { return p.from == h.id && m(p) } }
func (m matcher) to(h *host) matcher   { return func(p packet) bool { return p.to == h.id && m(p) } }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// runUnelected runs a story on a cluster whose groups have started, and have had no turn yet.
func runUnelected(t *testing.T, story func(c *cluster, h1, h2, h3 *host)) {
	sim.Run(t, 1, func(t *testing.T) {
		c := &cluster{t: t, table: lut.Empty()}
		c.table.Settings.SplitBytes = testSplitBytes
		c.table.RaisedTo = level.Highest
		ids := []kv.HostID{1, 2, 3}
		c.descriptor = lut.NewDescriptor(7, kv.Range{Start: []byte("a"), End: []byte("z")}, ids)
		for _, id := range ids {
			h := &host{cluster: c, id: id, disk: sim.NewDisk()}
			c.hosts = append(c.hosts, h)
			h.start()
			defer h.stop()
		}
		story(c, c.hosts[0], c.hosts[1], c.hosts[2])
		for _, h := range c.hosts {
			if len(h.faults) > 0 {
				t.Errorf("host %d has had faults: %v", h.id, h.faults)
			}
		}
	})
}

// run runs a story on a cluster in which host 1 leads.
func run(t *testing.T, story func(c *cluster, h1, h2, h3 *host)) {
	runUnelected(t, func(c *cluster, h1, h2, h3 *host) {
		c.settle()
		h1.wantLeader(h1)
		c.sent = nil
		story(c, h1, h2, h3)
	})
}

func (h *host) start() {
	log := slog.New(slog.DiscardHandler)
	var err error
	h.engine, err = store.Open(store.Options{FS: h.disk.FS(), CacheBytes: testCacheBytes, Log: log})
	must(h.t, err)
	h.starts++
	h.scheduler = NewSteppedScheduler(Options{
		Self: h.id, Incarnation: h.starts, Disk: h.engine, Peers: h, Log: log,
		Table: func() *lut.Table { return h.table },
		Now:   func() time.Time { return time.Unix(1, 0) },
		Fault: func(err error) { h.faults = append(h.faults, err) },
		SendSnapshot: func(request *OutgoingSnapshot) bool {
			h.snapshots = append(h.snapshots, request)
			return true
		},
	})
	h.machine = loadFakeMachine(h.t, h.engine, &h.descriptor)
	h.group, err = h.scheduler.Load(h.machine)
	must(h.t, err)
	h.group.Start(false)
}

func (h *host) stop() {
	h.scheduler.Close()
	_ = h.engine.Close() // it fails after a failed sync
}

// crash cuts the host's power, which drops all that is not synced, and starts the host again.
func (h *host) crash() {
	h.disk.Crash(0, 1)
	h.stop()
	h.start()
}

func (c *cluster) reachable(id kv.HostID) bool {
	return int(id) <= len(c.hosts) && !c.hosts[id-1].isolated
}

func (h *host) Send(to kv.HostID, m *Message) bool {
	decoded, err := DecodeMessage(m.Append(nil))
	must(h.t, err)
	p := packet{from: h.id, to: to, message: decoded}
	lost := h.lose != nil && h.lose(p)
	if !lost && h.reachable(h.id) && h.reachable(to) {
		h.inFlight = append(h.inFlight, p)
		h.sent = append(h.sent, p)
	}
	return true
}

func (h *host) Up(id kv.HostID) bool          { return int(id) <= len(h.hosts) && !h.hosts[id-1].down }
func (h *host) Staying(id kv.HostID) bool     { return h.Up(id) }
func (h *host) Full(kv.HostID, kv.Store) bool { return false }

// MayLead is false so that leadership does not go back to host 1 in the middle of a story.
func (h *host) MayLead(kv.HostID) bool { return false }

// work runs turns until no group waits, and reports whether there were any.
func (h *host) work() (worked bool) {
	for h.scheduler.RunTurn(0) {
		h.turns++
		worked = true
	}
	return worked
}

// sync runs a round of the syncer, and the rotation and the turns that follow from it.
func (h *host) sync() bool {
	synced := h.scheduler.RunSync()
	h.scheduler.RunRotation()
	h.work()
	return synced
}

// intercept takes the matching messages out of the network. There must be some.
func (c *cluster) intercept(match matcher) (taken []packet) {
	c.t.Helper()
	c.inFlight = slices.DeleteFunc(c.inFlight, func(p packet) bool {
		if match(p) {
			taken = append(taken, p)
		}
		return match(p)
	})
	if len(taken) == 0 {
		c.t.Fatal("no such message is in flight")
	}
	return taken
}

// arrive hands messages to their hosts, and then runs the turns that follow, but no sync.
func (c *cluster) arrive(packets []packet) {
	for _, p := range packets {
		c.hosts[p.to-1].scheduler.Deliver(p.from, p.message)
	}
	for _, h := range c.hosts {
		h.work()
	}
}

func (c *cluster) deliver(match matcher) {
	c.t.Helper()
	c.arrive(c.intercept(match))
}

// settle runs turns and syncs, and delivers messages, until nothing happens without a tick.
func (c *cluster) settle() {
	for busy := true; busy; {
		busy = false
		for _, h := range c.hosts {
			if h.work() {
				busy = true
			}
			if !h.slowDisk && h.sync() {
				busy = true
			}
		}
		if len(c.inFlight) > 0 {
			c.deliver(anything)
			busy = true
		}
	}
}

// tick lets some ticks pass on all hosts, and settles after each.
func (c *cluster) tick(count int) {
	for range count {
		for _, h := range c.hosts {
			h.scheduler.Tick()
		}
		c.settle()
	}
}

// setDown cuts a host off or reconnects it, and lets the other hosts notice.
func (c *cluster) setDown(changed *host, down bool) {
	changed.isolated = down
	changed.down = down
	for _, h := range c.hosts {
		if h != changed {
			h.scheduler.HostChanged(changed.id)
		}
	}
	c.settle()
}

// submit makes a call, and runs the turn that takes it.
func (h *host) submit(o op.Op) *fakeCall {
	call := &fakeCall{t: h.t, op: o}
	h.group.Submit(call)
	h.work()
	return call
}

func (h *host) put(key, value string) *fakeCall {
	return h.submit(op.Op{Kind: op.Put, Key: []byte(key), Value: []byte(value)})
}

// addGroups starts more groups on every host, which host 1 then leads. It returns host 1's replicas.
func (c *cluster) addGroups(count int) (led []*Group) {
	for i := range count {
		d := lut.NewDescriptor(lut.LogID(100+i), c.descriptor.Range, []kv.HostID{1, 2, 3})
		for _, h := range c.hosts {
			g, err := h.scheduler.Load(loadFakeMachine(c.t, h.engine, &d))
			must(c.t, err)
			g.Start(false)
			if h.id == 1 {
				led = append(led, g)
			}
		}
	}
	c.settle()
	return led
}

func (h *host) get(key string) *fakeCall { return h.submit(op.Op{Kind: op.Get, Key: []byte(key)}) }

// write puts a value and settles. The put must succeed.
func (h *host) write(key, value string) {
	h.t.Helper()
	call := h.put(key, value)
	h.settle()
	call.wantSuccess()
}

func (h *host) wantLeader(want *host) {
	h.t.Helper()
	if got := h.group.Leader(); got != want.id {
		h.t.Fatalf("host %d takes host %d to lead, want host %d", h.id, got, want.id)
	}
}

func (h *host) wantApplied(key, want string) {
	h.t.Helper()
	if got := h.machine.state.Values[key]; got != want {
		h.t.Fatalf("host %d has %q for %q, want %q", h.id, got, key, want)
	}
}

func (c *cluster) wantSent(want int, match matcher) {
	c.t.Helper()
	got := 0
	for _, p := range c.sent {
		if match(p) {
			got++
		}
	}
	if got != want {
		c.t.Fatalf("%d such messages were sent, want %d", got, want)
	}
}
