package manager

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"

	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/plan"
	"github.com/caracal-kv/caracal/lut/zero"
	"github.com/caracal-kv/caracal/vnode"
)

// runHalt carries out a halt plan, until the plan has ended or ctx has. See memoryRepair.
func (m *Manager) runHalt(ctx context.Context, p plan.Plan) {
	for {
		err := m.tryHalt(ctx, &p)
		if err == nil || errors.Is(err, plan.ErrOver) {
			return
		}
		m.Log.Debug("a step of a plan failed, and will be tried again", "plan", p.ID, "error", err)
		if !pace.Sleep(ctx, retryPause) {
			return
		}
	}
}

func (m *Manager) tryHalt(ctx context.Context, p *plan.Plan) error {
	// One query reads both the descriptors and the plan. The descriptors do not change while the plan
	// is open. After it they are the successors, which must not be halted.
	answer, err := m.query(ctx, zero.Query{Descriptors: &p.Range, Plans: new(p.ID - 1)})
	if err != nil {
		return err
	}
	if len(answer.Plans) == 0 || answer.Plans[0].ID != p.ID {
		return plan.ErrOver
	}
	var logs []lut.LogID
	for _, d := range answer.Descriptors {
		logs = append(logs, d.Log)
	}
	if p.Cut != nil {
		// The halt has replaced a split, whose right half may exist though the table does not show it.
		logs = append(logs, p.Cut.Log)
	}
	halted := m.haltAll(ctx, p.From, logs)
	state := haltState{plan: p, descriptors: answer.Descriptors, halted: halted, table: m.Feed.Table()}
	if err := state.checkStopped(); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, tryTimeout)
	defer cancel()
	succession := zero.Succession{Plan: p.ID, Shares: state.shares(m.Self)}
	_, err = m.Router.Command(ctx, zero.Command{Succession: &succession})
	return err
}

// haltAll has the hosts stop their replicas of the logs, and returns the answers that come in time.
func (m *Manager) haltAll(ctx context.Context, hosts []kv.HostID, logs []lut.LogID) map[kv.HostID]vnode.Halted {
	ctx, cancel := context.WithTimeout(ctx, tryTimeout)
	defer cancel()
	var mu sync.Mutex
	var calls sync.WaitGroup
	all := map[kv.HostID]vnode.Halted{}
	for _, host := range hosts {
		calls.Go(func() {
			if halted, err := m.Hosts.Halt(ctx, host, logs); err == nil {
				mu.Lock()
				defer mu.Unlock()
				all[host] = halted
			}
		})
	}
	calls.Wait()
	return all
}

// haltState is what one try of a halt has found.
type haltState struct {
	plan  *plan.Plan
	table *lut.Table
	// descriptors are those that the zero partition has recorded for the plan's range.
	descriptors []lut.Descriptor
	// halted has the answer of each host that has answered.
	halted map[kv.HostID]vnode.Halted
}

// checkStopped returns nil if the halt may end. That needs two things.
//
// The old partitions must be unable to serve again. Whichever configuration a partition has reached,
// it needs a majority of the voters that stay in its recorded descriptor. So the members that may
// still run must be fewer than that.
//
// And a member that may still run may have the best replica, so the halt waits for its host until
// that host is dead or removed.
func (s *haltState) checkStopped() error {
	for i := range s.descriptors {
		d := &s.descriptors[i]
		mayRun := func(member lut.Member) bool {
			_, halted := s.halted[member.Host]
			return !halted && !s.table.LostState(d, member)
		}
		mayServe := d.Majority(lut.Member.Stays, mayRun)
		for _, member := range d.Members {
			host, _ := s.table.Host(member.Host)
			givenUp := host.Dead || host.State == lut.Removed
			if mayRun(member) && (mayServe || !givenUp) {
				return fmt.Errorf("host %d may have a replica, and does not answer", member.Host)
			}
		}
	}
	return nil
}

// shares gives each key to the best survivor that has it. Keys without a survivor start empty, on the
// first member's host that has answered, or else on fallback. A survivor is the source of one
// successor at most, because creating the successor deletes the rest of the survivor's records.
func (s *haltState) shares(fallback kv.HostID) []zero.Share {
	for _, member := range s.descriptors[0].Members {
		if _, answered := s.halted[member.Host]; answered {
			fallback = member.Host
			break
		}
	}
	var shares []zero.Share
	used := map[*vnode.Survivor]bool{}
	for _, piece := range vnode.Tile([]kv.Range{s.plan.Range}, s.survivors()) {
		share := zero.Share{Keys: piece.Keys, Host: fallback}
		if source := piece.From; source != nil && !used[source] {
			used[source] = true
			share.Host = source.Host
			share.Source = source.Descriptor.Log
			share.Incarnation = s.halted[source.Host].Incarnation
		}
		shares = append(shares, share)
	}
	return shares
}

// survivors returns the halted replicas from which a successor may be created.
func (s *haltState) survivors() []*vnode.Survivor {
	var survivors []*vnode.Survivor
	for _, host := range slices.Sorted(maps.Keys(s.halted)) {
		for _, replica := range s.halted[host].Replicas {
			if !s.removed(&replica) {
				survivors = append(survivors, &vnode.Survivor{Host: host, ReplicaInfo: replica})
			}
		}
	}
	return survivors
}

// removed reports whether a replica has been removed from its partition. Replica GC may destroy such
// a replica at any time.
func (s *haltState) removed(r *vnode.ReplicaInfo) bool {
	return slices.ContainsFunc(s.descriptors, func(d lut.Descriptor) bool {
		_, member := d.Member(r.Replica)
		return d.Log == r.Descriptor.Log && !member && r.Replica < d.NextReplica
	})
}
