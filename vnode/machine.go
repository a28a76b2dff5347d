package vnode

import (
	"sync"
	"sync/atomic"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication"
	"github.com/caracal-kv/caracal/vnode/internal/expiry"
	"github.com/caracal-kv/caracal/vnode/internal/feed"
	"github.com/caracal-kv/caracal/vnode/internal/fsm"
	"github.com/caracal-kv/caracal/vnode/internal/intents"
)

// machine is the replication.Machine of a vnode. It has package fsm apply the log, commits the
// result, and carries out the effects. Its methods run in the Raft group's turn.
//
// Its methods are in three files, by what the Raft group wants: apply.go for entries, snapshot.go
// for Raft snapshots, and admission.go for advice on what to propose.
type machine struct {
	applied
	host     *shared
	siblings siblings
	caches   fsm.Caches
	waits    intents.WaitQueues

	// expiries is nil unless the replica leads. It was made in the term expiriesTerm.
	expiries     atomic.Pointer[expiry.Summary]
	expiriesTerm uint64

	// removedRecords says that records have been removed since the engine was last made to give
	// their space back.
	removedRecords atomic.Bool
	// indivisible is set while the partition is too large and cannot be split, as when it is one
	// record. To slow its writes would then be of no use.
	indivisible atomic.Bool
	// noticeGiven says that the replica's log is in notices.changed.
	noticeGiven atomic.Bool
}

// siblings is the other vnodes of the host, as a split, a merge and a Raft snapshot need them. It
// is an interface because the dependency runs both ways: a vnode has a machine, and a machine that
// splits makes a vnode.
type siblings interface {
	// claimRightHalf sets aside the keys of a split's right half, unless this host's replica of it
	// has been destroyed already. startRightHalf starts the vnode, and ends the claim.
	claimRightHalf(*lut.Descriptor) (destroyed bool, err error)
	startRightHalf(right fsm.Partition, campaign bool, changes feed.Buffer) error

	// stopForMerge stops the replica of a log, and keeps its records from being destroyed as its
	// own. It returns nil if there is no such replica.
	stopForMerge(lut.LogID) *applied
	// stopOthersWithin stops the other replicas that have any of keys, and returns them in order.
	stopOthersWithin(keys kv.Range, self *applied) []*applied
	// remove drops a stopped replica from the host.
	remove(*applied)
}

func newMachine(host *shared, siblings siblings, engine *store.Engine, partition fsm.Partition) (*machine, error) {
	m := &machine{
		applied:  applied{engine: engine, feed: feed.New(host.changes)},
		host:     host,
		siblings: siblings,
		caches:   fsm.NewCaches(host.dedup),
	}
	return m, m.reset(partition)
}

// load reads the replica from its engine again. mu must be held.
func (m *machine) load(log lut.LogID) error {
	partition, err := fsm.Load(m.engine.Reader, log)
	if err != nil {
		return err
	}
	return m.reset(partition)
}

// reset makes the machine that of a partition which its engine holds.
func (m *machine) reset(partition fsm.Partition) error {
	m.partition = partition
	m.caches.Clear()
	m.feed.Reset(&m.partition)
	if m.dataPlane != nil {
		if err := m.dataPlane.Load(); err != nil {
			return err
		}
	}
	m.publishDescriptor()
	if partition.Zero != nil {
		m.host.tables.Replace(partition.Zero.Table())
	}
	return nil
}

// publishDescriptor ends each change of the replica's state, and gives notice of that change.
func (m *machine) publishDescriptor() {
	d := m.partition.Descriptor
	if old := m.descriptor.Swap(d); old != d {
		m.host.notices.described.add(d.Log)
		m.host.notices.metered.add(d.Log)
	}
	m.Changed()
}

// Changed has the tally count the replica again, and the background tasks look at it. Any goroutine
// may call it. It implements dataplane.Partition.
func (m *machine) Changed() {
	if !m.noticeGiven.Load() {
		m.noticeGiven.Store(true)
		m.host.notices.changed.add(m.Descriptor().Log)
	}
}

func (m *machine) logEvent(event string) { m.host.log.Debug(event, "log", m.Descriptor().Log) }

// Applied implements replication.Machine.
func (m *machine) Applied() replication.Position { return m.partition.State.Applied }

var pages = sync.Pool{New: func() any { return new(fsm.Page) }}

// Read implements replication.Machine.
func (m *machine) Read(call replication.Call, now int64) (finished bool, err error) {
	page, _ := pages.Get().(*fsm.Page)
	result, answered, err := fsm.Read(m.engine.Reader, &m.partition, &m.caches, call.Op(), now, page)
	if answered && err == nil {
		call.Finish(result)
	}
	if reusable := page.Reset(); reusable {
		pages.Put(page)
	}
	return answered, err
}

// View implements dataplane.Partition.
func (m *machine) View() replication.ViewState { return m.partition.State.View }

// Frozen implements dataplane.Partition.
func (m *machine) Frozen() bool { return m.partition.State.Guard.Frozen() }

// Retired implements dataplane.Partition.
func (m *machine) Retired() bool { return m.partition.State.Retired }

// Refuse implements dataplane.Partition.
func (m *machine) Refuse(o *op.Op) *kv.Error { return m.partition.Refuse(o) }

// Grew has the host split the partition if it is over the limit. It implements dataplane.Partition.
func (m *machine) Grew(bytes int64) {
	if bytes > m.host.tables.Table().Settings.SplitBytes {
		m.host.notices.grown.add(m.Descriptor().Log)
		pace.Signal(m.host.notices.growth)
	}
}
