package recovery

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/plan"
	"github.com/caracal-kv/caracal/vnode"
)

// snapshotWait is how long a surviving host counts towards a partition's majority though it lacks its
// replica. Such a host is sent a Raft snapshot within moments, unless it has destroyed the replica.
const snapshotWait = 4 * time.Second

// assessment is what the surviving hosts have, and what follows from that. Its methods do no I/O.
type assessment struct {
	// table is the newest table among the survivors.
	table *lut.Table
	// survivors and lost are in the order of their ids.
	survivors, lost []kv.HostID
	zeroLost        bool
	started         time.Time
	// replicas has every replica on every survivor.
	replicas []*vnode.Survivor
	// followers has the replicas that follow a leader, or soon will. Their leader speaks for them.
	followers map[*vnode.Survivor]bool
	// pieces cover the keys of all schemas, in order. Each names the replica from which its keys go on.
	pieces []vnode.Piece
}

// isServed reports whether a piece belongs to a partition that still serves.
func isServed(piece vnode.Piece) bool { return piece.From != nil && piece.From.Serving }

// unknownSchemas returns the schemas of which survivors have replicas, though no survivor's table has
// them. Their names are lost, so each gets a name that is made from its id.
func (a *assessment) unknownSchemas() []lut.Schema {
	var schemas []lut.Schema
	for _, replica := range a.replicas {
		d := &replica.Descriptor
		id := d.Schema()
		_, known := a.table.Schema(id)
		if known || id == 0 || a.table.Dropped(id) {
			continue
		}
		schemas = append(schemas, lut.Schema{
			ID:       id,
			Name:     fmt.Sprintf("recovered-%08x", uint32(id)),
			State:    lut.Serving,
			Rules:    *cmp.Or(d.Rules, &kv.Rules{Replication: kv.Raft}),
			Store:    d.Store(),
			Replicas: len(d.Hosts()),
		})
	}
	return schemas
}

// markFollowers fills a.followers. If some partition has a majority and does not serve yet, it returns
// a replica of that partition.
func (a *assessment) markFollowers() (leaderless *vnode.Survivor) {
	byLog := map[lut.LogID][]*vnode.Survivor{}
	for _, replica := range a.replicas {
		byLog[replica.Descriptor.Log] = append(byLog[replica.Descriptor.Log], replica)
	}
	a.followers = map[*vnode.Survivor]bool{}
	for _, replicas := range byLog {
		best := slices.MaxFunc(replicas, (*vnode.Survivor).Compare)
		if !a.hasMajority(best, replicas) || a.obsolete(best) {
			continue
		}
		for _, replica := range replicas {
			// A removed replica follows nobody, and may be the last to have keys that were split off since.
			_, isMember := best.Descriptor.Member(replica.Replica)
			a.followers[replica] = isMember && replica != best
		}
		if !best.Serving {
			leaderless = best
		}
	}
	return leaderless
}

// hasMajority reports whether the replicas of one log, of which best is the best, serve or soon can.
func (a *assessment) hasMajority(best *vnode.Survivor, replicas []*vnode.Survivor) bool {
	if best.Serving {
		return true
	}
	canVote := func(member lut.Member) bool {
		if time.Since(a.started) < snapshotWait && slices.Contains(a.survivors, member.Host) {
			return true
		}
		return slices.ContainsFunc(replicas, func(replica *vnode.Survivor) bool {
			return replica.Replica == member.Replica && replica.Running
		})
	}
	return best.Running && best.Descriptor.Quorum(canVote)
}

// obsolete reports whether a replica only waits to be destroyed: either its schema has been dropped,
// or it does not serve and a later partition owns its first key.
func (a *assessment) obsolete(replica *vnode.Survivor) bool {
	d := &replica.Descriptor
	if a.table.Dropped(d.Schema()) {
		return true
	}
	supersedes := func(other *vnode.Survivor) bool {
		later := other.Descriptor.Log != d.Log && other.Descriptor.Epoch > d.Epoch
		return later && other.Descriptor.Range.Contains(d.Range.Start)
	}
	return !replica.Serving && slices.ContainsFunc(a.replicas, supersedes)
}

// choosePieces gives each key of the table's schemas to the leader that serves it, or else to the best
// replica that is left. Followers are left out: a follower that has yet to apply a split shows keys
// that it is about to give up.
func (a *assessment) choosePieces() {
	var ranges []kv.Range
	for _, schema := range a.table.Schemas() {
		ranges = append(ranges, schema.ID.Keys())
	}
	isFollower := func(replica *vnode.Survivor) bool { return a.followers[replica] }
	candidates := slices.DeleteFunc(slices.Clone(a.replicas), isFollower)
	a.pieces = vnode.Tile(ranges, candidates)
}

// unfenced returns the leaders of the serving partitions that have yet to apply a command of the plan
// fence. A frozen partition refuses such a command until it is thawed, and is returned apart.
func (a *assessment) unfenced(fence plan.ID) (unfrozen, frozen []*vnode.Survivor) {
	for _, piece := range a.pieces {
		if !isServed(piece) || piece.From.Guard.Plan >= fence {
			continue
		}
		if piece.From.Guard.Frozen() {
			frozen = append(frozen, piece.From)
		} else {
			unfrozen = append(unfrozen, piece.From)
		}
	}
	return unfrozen, frozen
}

// stranded returns, by host, the logs of the replicas that must be salvaged: those that still run
// without a majority, and have keys that no partition serves.
func (a *assessment) stranded() map[kv.HostID][]lut.LogID {
	var unserved []kv.Range
	for _, piece := range a.pieces {
		if piece.From != nil && !piece.From.Serving {
			unserved = append(unserved, piece.Keys)
		}
	}
	logs := map[kv.HostID][]lut.LogID{}
	for _, replica := range a.replicas {
		withoutLeader := replica.Running && !replica.Serving && !a.followers[replica]
		if withoutLeader && overlapsAny(unserved, replica.Descriptor.Range) {
			logs[replica.Host] = append(logs[replica.Host], replica.Descriptor.Log)
		}
	}
	return logs
}

// overlapsAny reports whether keys overlaps one of some ranges, which are in order and disjoint.
func overlapsAny(ranges []kv.Range, keys kv.Range) bool {
	// This finds the first range that ends after keys.Start.
	i, _ := slices.BinarySearchFunc(ranges, keys.Start, func(r kv.Range, start []byte) int {
		return cmp.Or(bytes.Compare(r.End, start), -1)
	})
	return i < len(ranges) && ranges[i].Overlaps(keys)
}

// lastPlan returns a plan id at or above every id that a survivor has seen.
func (a *assessment) lastPlan() plan.ID {
	last := plan.ID(a.table.Version)
	for _, replica := range a.replicas {
		last = max(last, replica.Guard.Plan)
	}
	return last
}

// unusedNumbers returns a log id and an epoch above all that the cluster can have used. The table's
// version counts too, because the successors of an earlier recovery may have been lost too.
func (a *assessment) unusedNumbers() (lut.LogID, uint64) {
	log := lut.LogID(a.table.Version)
	epoch := a.table.Version
	for _, replica := range a.replicas {
		log = max(log, replica.Descriptor.Log)
		epoch = max(epoch, replica.Descriptor.Epoch)
	}
	return log + counterGap, epoch + counterGap
}

// describe returns the assessment as a user sees it.
func (a *assessment) describe() kv.Recovery {
	recovery := kv.Recovery{ZeroLost: a.zeroLost, Lost: []kv.Host{}, Losses: []kv.Loss{}}
	for _, id := range a.lost {
		host, _ := a.table.Host(id)
		recovery.Lost = append(recovery.Lost, kv.Host{ID: id, Address: host.Address, Zone: host.Zone, State: kv.HostDown})
	}
	for _, piece := range a.pieces {
		if isServed(piece) {
			continue
		}
		schema, _ := a.table.Schema(lut.SchemaOf(piece.Keys.Start))
		loss := kv.Loss{Schema: schema.Name, Range: lut.UserRange(piece.Keys)}
		if piece.From != nil {
			loss.From = piece.From.Host
		}
		recovery.Losses = append(recovery.Losses, loss)
	}
	recovery.Needed = a.zeroLost || len(recovery.Losses) > 0
	return recovery
}
