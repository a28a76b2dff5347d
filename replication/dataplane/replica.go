package dataplane

import (
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"time"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication"
	"github.com/caracal-kv/caracal/replication/raft"
)

// Partition is the state machine of a replica's log. Only Descriptor is called outside the Raft
// group's turns.
type Partition interface {
	Descriptor() *lut.Descriptor
	// View returns the view as far as the replica has applied the log.
	View() replication.ViewState
	Frozen() bool
	Retired() bool
	// Refuse says why the partition cannot take an operation at all, or returns nil.
	Refuse(*op.Op) *kv.Error
	// Room is that of replication.Machine.
	Room() (bytes, bytesPerSecond int64)
	// Grew is told the size of a replica that leads the log, after it has written.
	Grew(bytes int64)
	// Changed is called after the replica's local state may have changed.
	Changed()
}

// Replica is the data plane of one vnode.
type Replica struct {
	partition Partition
	group     *raft.Group
	protocol  replication.Protocol
	traits    op.Traits
	env       environment
	// requestReview has this host review the partition, if it leads the log.
	requestReview func()

	// instance is nil in a learner, and while the partition is frozen or retired.
	instance replication.Instance
	// loadID is that of replication.View, and loadedInView the view in which the replica was loaded.
	loadID, loadedInView uint64
	// rangeSinceView is the first view in which the partition is known to have had its present keys.
	rangeSinceView uint64
	leads          bool

	// early has messages from views that other replicas have entered and this one has not.
	early      []raft.DataMessage
	earlyBytes int
	// ticksToAlert counts down to the next alert.
	ticksToAlert int
	// allowance is the backpressure allowance, in bytes. It is negative while it is used up.
	allowance int64

	// readServer and writeServer are the hosts that should be sent a read and a write.
	readServer, writeServer atomic.Uint32

	reviewed    reviewFindings
	maintenance maintenanceTimes
}

// reviewFindings is what this host's reviews and repairs of the partition have found. Any
// goroutine may use it.
type reviewFindings struct {
	// backfilling has the hosts whose replicas were so at the last review.
	backfilling atomic.Pointer[[]kv.HostID]
	// allEnteredView is the last view that every voter has been seen in, but for the dead.
	allEnteredView atomic.Uint64
	// handedOverView is the last joint configuration whose new voters have been given all the data.
	handedOverView atomic.Uint64
}

// maintenanceTimes schedules a replica's background work.
type maintenanceTimes struct {
	// sweepRested holds for any sweep, and expiryRested for a sweep that only expiries ask for.
	sweepRested, expiryRested time.Time
	lastAntiEntropy           time.Time
}

// Load reads the local state from the engine. It must be called after a Raft snapshot.
func (r *Replica) Load() error {
	s := &r.env.storage
	state, err := loadLocalState(s.engine.Reader, s.log)
	r.SetLocalState(state)
	r.RenewLoadID()
	r.loadedInView = r.partition.View().Number
	return err
}

// RenewLoadID voids any refilling that is under way. It must be called when the replica gains keys.
func (r *Replica) RenewLoadID() { r.loadID = rand.Uint64() }

// LocalState returns the committed local state, to any goroutine.
func (r *Replica) LocalState() LocalState {
	s := &r.env.storage
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.committed
}

// SetLocalState takes the state that the log's state machine has just committed.
func (r *Replica) SetLocalState(state LocalState) {
	s := &r.env.storage
	s.mu.Lock()
	defer s.mu.Unlock()
	s.committed = state
}

// BytesInTurn returns the replica's size. It takes no lock, so it is only for the Raft group's turns.
func (r *Replica) BytesInTurn() int64 { return r.env.storage.committed.Bytes }

// Inspect returns the cells and the local state as of one moment. The caller must close the snapshot.
func (r *Replica) Inspect() (*store.Snapshot, LocalState) {
	s := &r.env.storage
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.engine.Snapshot(), s.committed
}

// TakeDeleted reports whether a key has been deleted since the last call.
func (r *Replica) TakeDeleted() bool { return r.env.storage.deleted.Swap(false) }

// Server returns the host that this replica takes to serve an operation, or zero.
func (r *Replica) Server(o *op.Op) kv.HostID {
	if o.Leads() {
		return kv.HostID(r.writeServer.Load())
	}
	return kv.HostID(r.readServer.Load()) // Any replica can also go on with a write that has its version.
}

// Lags reports whether a host's replica is short of data, as far as this leader knows.
func (r *Replica) Lags(host kv.HostID, chain *replication.ChainConfig) bool {
	if backfilling := r.reviewed.backfilling.Load(); backfilling != nil && slices.Contains(*backfilling, host) {
		return true
	}
	// Until a chain has settled, only its head is sure to have everything.
	return chain.Excludes(host) || chain.Fragile() && host != chain.Hosts[0]
}

// MayReshape reports whether a change of members may begin. It may not while some voter has yet to
// apply a split: if that voter were removed, or sent a Raft snapshot, its cells of the other half
// would go with its own.
func (r *Replica) MayReshape() bool {
	r.enterView()
	if r.instance == nil || r.reviewed.allEnteredView.Load() >= r.rangeSinceView {
		return true
	}
	r.requestReview()
	return false
}

// MayLeaveJoint reports whether the new voters have all the data.
func (r *Replica) MayLeaveJoint() bool {
	return r.reviewed.handedOverView.Load() == r.partition.View().Number || r.partition.Retired()
}

// enterView follows the log into its present view, unless the replica is there already.
func (r *Replica) enterView() {
	state, old := r.partition.View(), r.env.view
	if old != nil && old.Number == state.Number && old.LoadID == r.loadID {
		return
	}
	// After a merge, nothing says whether the half that has gone was waiting for repair.
	if r.instance == nil || old.LoadID != r.loadID {
		r.env.alerted = true
	}
	r.ticksToAlert = 0
	r.stopInstance()
	// The view itself may not be synced yet, nor the cells that came with a split or a merge.
	r.env.storage.durability.wroteAll()

	d := r.partition.Descriptor()
	if old == nil || !old.Range.Equal(d.Range) {
		r.rangeSinceView = state.Number
	}
	self, _ := d.On(r.env.host.Self)
	r.env.view = &replication.View{
		Descriptor: d,
		ViewState:  state,
		Self:       self,
		LoadID:     r.loadID,
		LostState:  r.env.Backfilling() && state.Number == r.loadedInView,
	}
	if self.Role != lut.Learner && !r.partition.Frozen() && !r.partition.Retired() {
		r.instance = r.protocol.Start(r.env.view, &r.env)
	}
	if r.leads {
		r.requestReview()
	}
}

func (r *Replica) stopInstance() {
	if instance := r.instance; instance != nil {
		r.instance = nil
		instance.Stop()
	}
}

func (r *Replica) leadsLog() bool { return r.group.Leader() == r.env.host.Self }

func (r *Replica) up(host kv.HostID) bool { return r.env.host.Up(r.partition.Descriptor(), host) }
