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

// halt carries out a plan of that kind.
func (m *Manager) halt(ctx context.Context, p plan.Plan) {
	for {
		err := m.tryHalt(ctx, &p)
		if err == nil || errors.Is(err, plan.ErrOver) {
			return
		}
		if m.Log.Debug("a plan waits", "plan", p.ID, "error", err); !pace.Sleep(ctx, retryPause) {
			return
		}
	}
}

func (m *Manager) tryHalt(ctx context.Context, p *plan.Plan) error {
	// While the plan is open these stay as they are. After that they are the heirs.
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
		logs = append(logs, p.Cut.Log)
	}
	scene := haltScene{plan: p, views: answer.Descriptors, halted: m.haltAll(ctx, p.From, logs), table: m.Feed.Table()}
	if err := scene.atRest(); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, tryTimeout)
	defer cancel()
	_, err = m.Router.Command(ctx, zero.Command{Succession: &zero.Succession{Plan: p.ID, Shares: scene.shares(m.Self)}})
	return err
}

func (m *Manager) haltAll(ctx context.Context, hosts []kv.HostID, logs []lut.LogID) map[kv.HostID]vnode.Halted {
	ctx, cancel := context.WithTimeout(ctx, tryTimeout)
	defer cancel()
	var mu sync.Mutex
	var calls sync.WaitGroup
	all := map[kv.HostID]vnode.Halted{}
	for _, host := range hosts {
		calls.Go(func() {
			if halted, err := halt.Call(ctx, m.Peers.Caller(host), logs); err == nil {
				mu.Lock()
				defer mu.Unlock()
				all[host] = halted
			}
		})
	}
	calls.Wait()
	return all
}

// haltScene is what the hosts that answer have left of a halt's range.
type haltScene struct {
	plan   *plan.Plan
	table  *lut.Table
	views  []lut.Descriptor
	halted map[kv.HostID]vnode.Halted
}

// atRest returns nil once no survivor is waited for, and the old partitions can never serve
// again. Whatever view one is in, it needs a majority of those that stay in the table's.
func (s *haltScene) atRest() error {
	for i := range s.views {
		d := &s.views[i]
		mayRun := func(m lut.Member) bool {
			_, halted := s.halted[m.Host]
			return !halted && !s.table.LostState(d, m)
		}
		for _, m := range d.Members {
			if host, _ := s.table.Host(m.Host); mayRun(m) && (!host.Dead && host.State != lut.Removed || d.Majority(lut.Member.Stays, mayRun)) {
				return fmt.Errorf("host %d may have a replica, and does not answer", m.Host)
			}
		}
	}
	return nil
}

// shares gives each key to the best survivor that has it. Keys that none has begin empty,
// on a host that has answered or else on fallback.
func (s *haltScene) shares(fallback kv.HostID) (shares []zero.Share) {
	var survivors []*vnode.Survivor
	hosts := slices.Sorted(maps.Keys(s.halted))
	for _, host := range hosts {
		for _, remains := range s.halted[host].Replicas {
			if !s.removed(&remains) {
				survivors = append(survivors, &vnode.Survivor{Host: host, ReplicaInfo: remains})
			}
		}
	}
	if preferred := slices.IndexFunc(s.views[0].Members, func(m lut.Member) bool { return slices.Contains(hosts, m.Host) }); preferred >= 0 {
		fallback = s.views[0].Members[preferred].Host
	}
	used := map[*vnode.Survivor]bool{nil: true}
	for _, piece := range vnode.Tile([]kv.Range{s.plan.Range}, survivors) {
		share := zero.Share{Keys: piece.Keys, Host: fallback}
		if from := piece.From; !used[from] {
			used[from], share.Host, share.Source, share.Incarnation = true, from.Host, from.Descriptor.Log, s.halted[from.Host].Incarnation
		}
		shares = append(shares, share)
	}
	return shares
}

// removed reports whether a replica is a leftover, which its host may destroy at any time.
func (s *haltScene) removed(r *vnode.ReplicaInfo) bool {
	return slices.ContainsFunc(s.views, func(d lut.Descriptor) bool {
		_, member := d.Member(r.Replica)
		return d.Log == r.Descriptor.Log && !member && r.Replica < d.NextReplica
	})
}
