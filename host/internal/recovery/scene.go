package recovery

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/caracal-kv/caracal/host/internal/tables"
	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/plan"
	"github.com/caracal-kv/caracal/lut/zero"
	"github.com/caracal-kv/caracal/vnode"
)

// scene is what the survivors have.
type scene struct {
	// table is the newest of theirs.
	table           *lut.Table
	survivors, lost []kv.HostID // by id
	zeroLost        bool
	since           time.Time
	replicas        []*vnode.Survivor
	// outvoted has those that follow a leader, or soon will.
	outvoted map[*vnode.Survivor]bool
	// pieces cover the schemas, in order.
	pieces []vnode.Piece
}

// assess finds out who is left, and what they have.
func (r *Recovery) assess(ctx context.Context) (*scene, error) {
	s := &scene{table: r.Feed.Table(), since: time.Now()}
	// A newer table may have hosts that this one lacks.
	for asked := (*lut.Table)(nil); asked != s.table; {
		asked = s.table
		s.lost, s.survivors = r.Surveyor.Down(ctx, asked), nil
		for _, host := range asked.Hosts() {
			if host.State != lut.Removed && !slices.Contains(s.lost, host.ID) {
				s.survivors = append(s.survivors, host.ID)
			}
		}
		if !slices.Contains(s.survivors, r.Self) {
			return nil, kv.ErrRefused.Withf("host %d is not fit to recover the cluster: use --addr with another", r.Self)
		}
		newest, err := r.gather(ctx, s)
		if err == nil && newest != 0 {
			var table *lut.Table
			if table, err = tables.Fetch(ctx, r.Peers.Caller(newest)); err == nil {
				if s.table = table; len(table.Hosts()) == len(asked.Hosts()) {
					break
				}
			}
		}
		if err != nil {
			return nil, kv.ErrUnavailable.Withf("a host stopped answering: %v", err)
		}
	}
	s.table = s.table.With(s.unheardOf())
	if err := r.look(ctx, s); err != nil {
		return nil, err
	}
	s.zeroLost = !slices.ContainsFunc(s.replicas, func(one *vnode.Survivor) bool { return one.Descriptor.Log == lut.ZeroLog && one.Serving })
	if !s.zeroLost {
		// One that is behind the hosts' tables is left from a recovery that was cut short.
		answer, err := r.Router.Query(ctx, zero.Query{})
		if err != nil {
			return nil, kv.ErrUnavailable.Withf("the zero partition is changing leader: %v", err)
		}
		s.zeroLost = answer.Version < s.table.Version
	}
	return s, nil
}

// unheardOf returns the schemas of which survivors have replicas, though none
// has them in its table.
func (s *scene) unheardOf() (schemas []lut.Schema) {
	for _, one := range s.replicas {
		id := one.Descriptor.Schema()
		if _, known := s.table.Schema(id); !known && id != 0 && !s.table.Dropped(id) {
			schemas = append(schemas, lut.Schema{
				ID: id, Name: fmt.Sprintf("recovered-%08x", uint32(id)), State: lut.Serving,
				Rules: *cmp.Or(one.Descriptor.Rules, &kv.Rules{Replication: kv.Raft}), Store: one.Descriptor.Store(), Replicas: len(one.Descriptor.Hosts()),
			})
		}
	}
	return schemas
}

// gather lists the survivors' replicas. It returns a host with a newer table than
// the scene's, or zero.
func (r *Recovery) gather(ctx context.Context, s *scene) (newest kv.HostID, err error) {
	var mu sync.Mutex
	version := s.table.Version
	s.replicas = nil
	err = each(s.survivors, func(host kv.HostID) error {
		for from, more := []byte{}, true; more; {
			page, err := inventory.Call(ctx, r.Peers.Caller(host), from)
			if err != nil {
				return err
			}
			mu.Lock()
			if page.Version > version {
				version, newest = page.Version, host
			}
			for _, remains := range page.Remains {
				s.replicas = append(s.replicas, &vnode.Survivor{Host: host, ReplicaInfo: remains})
			}
			mu.Unlock()
			from, more = page.Resume, len(page.Resume) > 0
		}
		return nil
	})
	return newest, err
}

// look brings the scene up to date, once every log that has a majority among the
// survivors serves. One that is merely between leaders must not pass for lost.
func (r *Recovery) look(ctx context.Context, s *scene) error {
	for start := time.Now(); ; {
		if _, err := r.gather(ctx, s); err != nil {
			return kv.ErrUnavailable.Withf("a host stopped answering: %v", err)
		}
		waiting := s.weigh()
		if waiting == nil {
			s.tile()
			return nil
		}
		if time.Since(start) > electionWait || !pace.Sleep(ctx, lookPause) {
			return kv.ErrUnavailable.Withf("%s has a majority of its hosts and yet no leader: see that they reach each other", s.table.Name(waiting.Descriptor.Range))
		}
	}
}

// weigh marks the replicas of logs that have a majority, and returns one of such
// a log that does not serve yet, if there is one.
func (s *scene) weigh() (waiting *vnode.Survivor) {
	byLog := map[lut.LogID][]*vnode.Survivor{}
	s.outvoted = map[*vnode.Survivor]bool{}
	for _, one := range s.replicas {
		byLog[one.Descriptor.Log] = append(byLog[one.Descriptor.Log], one)
	}
	for _, all := range byLog {
		best := slices.MaxFunc(all, (*vnode.Survivor).Compare)
		majority := best.Serving || best.Running && best.Descriptor.Quorum(func(m lut.Member) bool {
			// A survivor that lacks its replica is sent one within moments, unless
			// it has destroyed it.
			return time.Since(s.since) < seedWait && slices.Contains(s.survivors, m.Host) ||
				slices.ContainsFunc(all, func(one *vnode.Survivor) bool { return one.Replica == m.Replica && one.Running })
		})
		if !majority || s.superseded(best) {
			continue
		}
		for _, one := range all {
			// One that has been removed may be the last to have keys that were split off.
			_, member := best.Descriptor.Member(one.Replica)
			s.outvoted[one] = member && one != best
		}
		if !best.Serving {
			waiting = best
		}
	}
	return waiting
}

// superseded reports whether a replica that does not serve is a leftover: its
// schema is gone, or a later partition owns its first key.
func (s *scene) superseded(one *vnode.Survivor) bool {
	d := &one.Descriptor
	if s.table.Dropped(d.Schema()) {
		return true
	}
	return !one.Serving && slices.ContainsFunc(s.replicas, func(other *vnode.Survivor) bool {
		return other.Descriptor.Log != d.Log && other.Descriptor.Epoch > d.Epoch && other.Descriptor.Range.Contains(d.Range.Start)
	})
}

// tile gives each key of the table's schemas to the leader that serves it, or else to the
// best replica that is left. The followers of a log that serves are its own business.
func (s *scene) tile() {
	var ranges []kv.Range
	for _, schema := range s.table.Schemas() {
		ranges = append(ranges, schema.ID.Keys())
	}
	s.pieces = vnode.Tile(ranges, slices.DeleteFunc(slices.Clone(s.replicas), func(one *vnode.Survivor) bool { return s.outvoted[one] }))
}

// stranded returns, by host, the logs of the replicas that still run though they
// have no majority, and have keys that nothing serves.
func (s *scene) stranded() map[kv.HostID][]lut.LogID {
	unserved := slices.DeleteFunc(slices.Clone(s.pieces), func(p vnode.Piece) bool { return p.From == nil || p.From.Serving })
	logs := map[kv.HostID][]lut.LogID{}
	for _, one := range s.replicas {
		i, _ := slices.BinarySearchFunc(unserved, one.Descriptor.Range.Start, func(p vnode.Piece, key []byte) int {
			return cmp.Or(bytes.Compare(p.Keys.End, key), -1)
		})
		if one.Running && !one.Serving && !s.outvoted[one] && i < len(unserved) && unserved[i].Keys.Overlaps(one.Descriptor.Range) {
			logs[one.Host] = append(logs[one.Host], one.Descriptor.Log)
		}
	}
	return logs
}

func (s *scene) lastPlan() (last plan.ID) {
	for _, one := range s.replicas {
		last = max(last, one.Guard.Plan)
	}
	return max(last, plan.ID(s.table.Version))
}

func (s *scene) describe() kv.Recovery {
	recovery := kv.Recovery{ZeroLost: s.zeroLost, Lost: []kv.Host{}, Losses: []kv.Loss{}}
	for _, id := range s.lost {
		host, _ := s.table.Host(id)
		recovery.Lost = append(recovery.Lost, kv.Host{ID: id, Address: host.Address, Zone: host.Zone, State: kv.HostDown})
	}
	for _, p := range s.pieces {
		schema, _ := s.table.Schema(lut.SchemaOf(p.Keys.Start))
		loss := kv.Loss{Schema: schema.Name, Range: lut.UserRange(p.Keys)}
		if p.From != nil {
			loss.From = p.From.Host
		}
		if p.From == nil || !p.From.Serving {
			recovery.Losses = append(recovery.Losses, loss)
		}
	}
	recovery.Needed = s.zeroLost || len(recovery.Losses) > 0
	return recovery
}
