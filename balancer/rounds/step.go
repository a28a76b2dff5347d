package rounds

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/plan"
	"github.com/caracal-kv/caracal/lut/zero"
)

// host is a host during one step.
type host struct {
	lut.Host
	*tracker
	stats zero.Stats
	// silent says that it has missed two heartbeats.
	silent bool
	// taking and giving count the copies that plans send to it and from it.
	taking, giving int
	// gained and led count the replicas and leaderships that plans add, less
	// those that they take away.
	gained, led int
}

// live reports whether the host's replicas count towards a majority.
func (h *host) live() bool { return h.State != lut.Removed && !h.Dead && !h.silent }

// keepsReplicas reports whether the host's replicas are to stay.
func (h *host) keepsReplicas() bool { return h.State == lut.Active && !h.Dead }

// active reports whether the host can be given a replica.
func (h *host) active() bool { return h.keepsReplicas() && !h.silent }

// step is the cluster during one Step, with what has been drafted so far.
type step struct {
	Input
	// hosts is in the order of the table's.
	hosts []*host
	byID  map[kv.HostID]*host

	// plans holds the open plans, followed by a plan for each draft.
	plans  []plan.Plan
	drafts []zero.Draft
	// held has the ranges of the open plans in order, and drafted the first keys
	// of the partitions that have a draft.
	held    []kv.Range
	drafted map[string]bool
}

// observe updates the trackers from the input, and returns the state of a new step.
func (r *Rounds) observe(in Input) *step {
	s := &step{Input: in, byID: make(map[kv.HostID]*host, len(in.Table.Hosts())), drafted: map[string]bool{}}
	for _, h := range in.Table.Hosts() {
		if r.trackers[h.ID] == nil {
			// The last manager's plans may have ended only just now.
			r.trackers[h.ID] = &tracker{heardAt: in.Now, excusedAt: in.Now, changedAt: r.startedAt, ownLeadersAt: in.Now}
		}
		s.byID[h.ID] = &host{Host: h, tracker: r.trackers[h.ID]}
		s.hosts = append(s.hosts, s.byID[h.ID])
	}
	for _, stats := range in.Stats {
		if h := s.byID[stats.Host]; h != nil {
			h.stats = stats
			h.noteHeartbeat(stats, r.steppedAt, in.Now)
		}
	}
	for _, h := range s.hosts {
		h.silent = in.Now-h.heardAt > silenceTimeout(in.Table.Settings)
	}
	for _, p := range in.Plans {
		s.count(p)
		s.held = append(s.held, p.Range)
	}
	slices.SortFunc(s.held, func(a, b kv.Range) int { return bytes.Compare(a.Start, b.Start) })
	for _, p := range r.open {
		s.noteEnd(p)
	}
	return s
}

// host returns a host. A host that the table lacks counts as removed.
func (s *step) host(id kv.HostID) *host {
	if h := s.byID[id]; h != nil {
		return h
	}
	return &host{Host: lut.Host{ID: id, State: lut.Removed}, tracker: &tracker{}}
}

// changes calls visit for each host whose replica or leadership p changes, with
// what it gains of each: 1, 0 or -1.
func (s *step) changes(p plan.Plan, visit func(h *host, replica, leader int)) {
	if p.Kind == plan.Split || len(p.From) == 0 || len(p.To) == 0 {
		return
	}
	gain := func(before, after []kv.HostID, id kv.HostID) int {
		return cmp.Compare(min(slices.Index(after, id), 0), min(slices.Index(before, id), 0))
	}
	for i, id := range slices.Concat(p.From, p.To) {
		replica := gain(p.From, p.To, id)
		leader := gain(p.From[:1], p.To[:1], id)
		changed := replica != 0 || leader != 0
		firstMention := i < len(p.From) || replica > 0 // a host may be in both lists
		if changed && firstMention {
			visit(s.host(id), replica, leader)
		}
	}
}

// count enters a plan in its hosts' figures.
func (s *step) count(p plan.Plan) {
	s.plans = append(s.plans, p)
	s.changes(p, func(h *host, replica, leader int) {
		h.gained += replica
		h.led += leader
		h.change(s.Now)
		if replica > 0 {
			h.taking++
			s.source(p.From).giving++
		}
	})
}

// noteEnd accounts for a plan of the last step, if the plan has ended. A short plan may begin and end between
// two steps, so a draft that is not open counts as carried out.
func (s *step) noteEnd(p plan.Plan) {
	if s.planned(p.Range) {
		return
	}
	s.changes(p, func(h *host, replica, _ int) {
		h.change(s.Now)
		h.unreported += replica
	})
}

// source returns the host that most likely leads a partition, and so sends its copies.
func (s *step) source(hosts []kv.HostID) *host {
	return s.host(hosts[max(0, slices.IndexFunc(hosts, func(id kv.HostID) bool { return s.host(id).live() }))])
}

// planned reports whether a partition has an open plan or a draft.
func (s *step) planned(r kv.Range) bool {
	i, _ := slices.BinarySearchFunc(s.held, r.Start, func(held kv.Range, key []byte) int { return bytes.Compare(held.Start, key) })
	overlapsNext := i < len(s.held) && s.held[i].Overlaps(r)
	overlapsPrevious := i > 0 && s.held[i-1].Overlaps(r)
	return overlapsNext || overlapsPrevious || s.drafted[string(r.Start)]
}

func (s *step) full() bool { return len(s.plans) >= maxPlans }

// draft asks for a move of p to hosts, or for a merge into its neighbour on them.
func (s *step) draft(kind plan.Kind, p lut.Partition, hosts []kv.HostID, reason string) {
	from := s.Table.Group(p.Group)
	draft := zero.Draft{Kind: kind, Key: p.Range.Start, Seen: &zero.Seen{Range: p.Range, Hosts: from}, Reason: reason}
	if kind == plan.Move {
		draft.To = hosts
	}
	s.drafts = append(s.drafts, draft)
	s.drafted[string(p.Range.Start)] = true
	s.count(plan.Plan{Kind: kind, Range: p.Range, From: from, To: hosts})
}
