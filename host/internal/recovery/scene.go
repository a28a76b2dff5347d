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
	replicas        []*replica
	// pieces cover the schemas, in order.
	pieces []piece
}

type replica struct {
	host kv.HostID
	vnode.Remains
	// outvoted says that it follows a leader, or soon will.
	outvoted bool
}

// piece is some keys with the leader that serves them, or else the best replica
// that is left of them, or nil.
type piece struct {
	keys kv.Range
	from *replica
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
			if table, err = tables.Fetch(ctx, r.Surveyor.Peers.Caller(newest)); err == nil {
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
	s.zeroLost = !slices.ContainsFunc(s.replicas, func(one *replica) bool { return one.Descriptor.Log == lut.ZeroLog && one.Serving })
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
				Rules: *cmp.Or(one.Descriptor.Rules, &kv.Rules{Replication: kv.Raft}), Store: kv.Disk, Replicas: len(one.Descriptor.Hosts()),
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
			page, err := inventory.Call(ctx, r.Surveyor.Peers.Caller(host), from)
			if err != nil {
				return err
			}
			mu.Lock()
			if page.Version > version {
				version, newest = page.Version, host
			}
			for _, remains := range page.Remains {
				s.replicas = append(s.replicas, &replica{host: host, Remains: remains})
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
			s.pieces = tile(s.table, s.replicas)
			return nil
		}
		if time.Since(start) > electionWait || !pace.Sleep(ctx, lookPause) {
			return kv.ErrUnavailable.Withf("%s has a majority of its hosts and yet no leader: see that they reach each other", s.table.Name(waiting.Descriptor.Range))
		}
	}
}

// weigh marks the replicas of logs that have a majority, and returns one of such
// a log that does not serve yet, if there is one.
func (s *scene) weigh() (waiting *replica) {
	byLog := map[lut.LogID][]*replica{}
	for _, one := range s.replicas {
		byLog[one.Descriptor.Log] = append(byLog[one.Descriptor.Log], one)
	}
	for _, all := range byLog {
		best := slices.MaxFunc(all, compareReplicas)
		majority := best.Serving || best.Running && best.Descriptor.Quorum(func(m lut.Member) bool {
			// A survivor that lacks its replica is sent one within moments, unless
			// it has destroyed it.
			return time.Since(s.since) < seedWait && slices.Contains(s.survivors, m.Host) ||
				slices.ContainsFunc(all, func(one *replica) bool { return one.Replica == m.Replica && one.Running })
		})
		if !majority || s.superseded(best) {
			continue
		}
		for _, one := range all {
			// One that has been removed may be the last to have keys that were split off.
			_, member := best.Descriptor.Member(one.Replica)
			one.outvoted = member && one != best
		}
		if !best.Serving {
			waiting = best
		}
	}
	return waiting
}

// superseded reports whether a replica that does not serve is a leftover: its
// schema is gone, or a later partition owns its first key.
func (s *scene) superseded(one *replica) bool {
	d := &one.Descriptor
	if s.table.Dropped(d.Schema()) {
		return true
	}
	return !one.Serving && slices.ContainsFunc(s.replicas, func(other *replica) bool {
		return other.Descriptor.Log != d.Log && other.Descriptor.Epoch > d.Epoch && other.Descriptor.Range.Contains(d.Range.Start)
	})
}

// compareReplicas orders replicas that share a key by how much of its history they have.
func compareReplicas(a, b *replica) int {
	sameLog := a.Descriptor.Log == b.Descriptor.Log
	rank := func(one *replica) int {
		// One that is frozen may have been merged away without knowing.
		if one.Serving && (sameLog || !one.Guard.Frozen()) {
			return 1
		}
		return 0
	}
	if !sameLog {
		return cmp.Or(cmp.Compare(rank(a), rank(b)), cmp.Compare(a.Descriptor.Epoch, b.Descriptor.Epoch))
	}
	return cmp.Or(cmp.Compare(rank(a), rank(b)), cmp.Compare(a.Last.Term, b.Last.Term), cmp.Compare(a.Last.Index, b.Last.Index), cmp.Compare(b.host, a.host))
}

// tile gives each key of the table's schemas to the best replica that has it. The
// followers of a log that serves are its own business.
func tile(table *lut.Table, replicas []*replica) (pieces []piece) {
	candidates := slices.DeleteFunc(slices.Clone(replicas), func(one *replica) bool { return one.outvoted })
	slices.SortFunc(candidates, func(a, b *replica) int { return bytes.Compare(a.Descriptor.Range.Start, b.Descriptor.Range.Start) })
	var open []*replica
	for _, schema := range table.Schemas() {
		for rest := schema.ID.Keys(); !rest.Empty(); {
			for len(candidates) > 0 && bytes.Compare(candidates[0].Descriptor.Range.Start, rest.Start) <= 0 {
				open, candidates = append(open, candidates[0]), candidates[1:]
			}
			open = slices.DeleteFunc(open, func(one *replica) bool { return !one.Descriptor.Range.Contains(rest.Start) })
			next := piece{keys: rest}
			if len(candidates) > 0 {
				next.keys = next.keys.Intersect(kv.Range{End: candidates[0].Descriptor.Range.Start})
			}
			if len(open) > 0 {
				next.from = slices.MaxFunc(open, compareReplicas)
				next.keys = next.keys.Intersect(next.from.Descriptor.Range)
			}
			if last := len(pieces) - 1; last >= 0 && pieces[last].from == next.from && lut.SchemaOf(pieces[last].keys.Start) == schema.ID {
				pieces[last].keys.End = next.keys.End
			} else {
				pieces = append(pieces, next)
			}
			rest.Start = next.keys.End
		}
	}
	return pieces
}

// stranded returns, by host, the logs of the replicas that still run though they
// have no majority, and have keys that nothing serves.
func (s *scene) stranded() map[kv.HostID][]lut.LogID {
	unserved := slices.DeleteFunc(slices.Clone(s.pieces), func(p piece) bool { return p.from == nil || p.from.Serving })
	logs := map[kv.HostID][]lut.LogID{}
	for _, one := range s.replicas {
		i, _ := slices.BinarySearchFunc(unserved, one.Descriptor.Range.Start, func(p piece, key []byte) int {
			return cmp.Or(bytes.Compare(p.keys.End, key), -1)
		})
		if one.Running && !one.Serving && !one.outvoted && i < len(unserved) && unserved[i].keys.Overlaps(one.Descriptor.Range) {
			logs[one.host] = append(logs[one.host], one.Descriptor.Log)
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
		schema, _ := s.table.Schema(lut.SchemaOf(p.keys.Start))
		loss := kv.Loss{Schema: schema.Name, Range: lut.UserRange(p.keys)}
		if p.from != nil {
			loss.From = p.from.host
		}
		if p.from == nil || !p.from.Serving {
			recovery.Losses = append(recovery.Losses, loss)
		}
	}
	recovery.Needed = s.zeroLost || len(recovery.Losses) > 0
	return recovery
}
