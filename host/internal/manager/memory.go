package manager

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/plan"
	"github.com/caracal-kv/caracal/lut/zero"
)

const (
	// maxOpenRepairs bounds the refills that are open at once, and likewise the halts.
	maxOpenRepairs = 256
	repairPause    = 100 * time.Millisecond
	// jointPatience is how long a partition may fail to serve before it is halted, if only the old
	// voters of its joint configuration have lost their majority. The partition may have left that
	// configuration without the table's knowledge, and merely be electing a leader.
	jointPatience = 5 * time.Second
)

// repairAfterRestarts repairs the partitions in memory: once at the start, since an earlier manager
// may have left work, and again whenever a host has restarted.
func (m *Manager) repairAfterRestarts(ctx context.Context) {
	for {
		before := m.Feed.Table()
		repair := memoryRepair{manager: m}
		for !repair.pass(ctx) {
			if !pace.Sleep(ctx, repairPause) {
				return
			}
		}
		anyRestarted := func(t *lut.Table) bool { return len(t.RestartedSince(before)) > 0 }
		if _, err := m.Feed.Wait(ctx, anyRestarted); err != nil {
			return
		}
	}
}

// memoryRepair restores the partitions in memory after hosts have restarted.
//
// Goal. A replica in memory loses its records, its log and its votes when its host restarts. Each
// such partition must get all its replicas back without an operator. It must lose no write while a
// majority of its replicas is left, and otherwise go on from the best replica that is left.
//
// Invariants.
//   - A member in memory records the incarnation of its host, and can exist in no other. So the table
//     alone shows that a member has lost its state, and that member never votes again.
//   - No successor is recorded until the partitions that it replaces can never serve again.
//   - The zero partition accepts one succession for each halt. Two managers that have heard from
//     different survivors therefore cannot both create successors.
//
// Steps. Each pass reads the descriptors that have a member which has lost its state. For each:
//  1. If a majority is left, propose a refill. That plan runs like a move to the same hosts: it removes
//     the lost member, and adds a new member that is sent a Raft snapshot.
//  2. Otherwise the partition is stranded: its log can commit nothing, not even a change of members.
//     Propose a halt. A halt replaces any plan that holds the range, as that plan could never end.
//  3. The halt (halt.go) stops the surviving replicas, and picks the best survivor for each key.
//  4. The zero partition replaces the range's partitions by successors of one member each, and opens
//     a resume plan for each successor. That plan has the host create the successor, from its halted
//     replica or empty. Ordinary repair (rounds.go) then adds the other replicas.
//
// The passes end when no descriptor has a lost member, and the plans that were open at the first pass
// have ended. Those plans count because they can report a member that was added before the restart.
//
// A simpler design fails: if a restarted host rejoined as the same member with an empty log, it could
// vote twice in a term, or help to elect a leader that lacks acknowledged writes. Two such hosts would
// form a majority that serves an empty partition, while a survivor still has the data.
type memoryRepair struct {
	manager *Manager
	// started is set once earlierPlans has been filled.
	started bool
	// earlierPlans has the plans for schemas in memory that were open at the first pass, and still are.
	earlierPlans []plan.Plan
	// notServingSince has, for each log that waits out jointPatience, when it was first seen not to serve.
	notServingSince map[lut.LogID]time.Time
}

// pass proposes the repairs that are needed now, and reports whether nothing is left to repair.
func (r *memoryRepair) pass(ctx context.Context) (done bool) {
	var schemas []lut.SchemaID
	for _, schema := range r.manager.Feed.Table().Schemas() {
		if schema.Store == kv.Memory {
			schemas = append(schemas, schema.ID)
		}
	}
	if len(schemas) == 0 {
		return true
	}
	open, err := r.manager.plansAfter(ctx, 0)
	if err != nil {
		return false
	}
	r.trackEarlierPlans(open, schemas)
	damaged, err := r.withLostMembers(ctx, schemas)
	if err != nil {
		return false
	}
	r.propose(ctx, damaged, open)
	return len(damaged) == 0 && len(r.earlierPlans) == 0
}

func (r *memoryRepair) trackEarlierPlans(open []plan.Plan, schemas []lut.SchemaID) {
	if !r.started {
		r.started = true
		for _, p := range open {
			if slices.Contains(schemas, lut.SchemaOf(p.Range.Start)) {
				r.earlierPlans = append(r.earlierPlans, p)
			}
		}
	}
	hasEnded := func(earlier plan.Plan) bool {
		return !slices.ContainsFunc(open, func(p plan.Plan) bool { return p.ID == earlier.ID })
	}
	r.earlierPlans = slices.DeleteFunc(r.earlierPlans, hasEnded)
}

// withLostMembers returns the recorded descriptors that have a member which has lost its state.
func (r *memoryRepair) withLostMembers(ctx context.Context, schemas []lut.SchemaID) ([]lut.Descriptor, error) {
	var damaged []lut.Descriptor
	for _, schema := range schemas {
		rest := schema.Keys()
		for !rest.Empty() {
			answer, err := r.manager.query(ctx, zero.Query{Descriptors: &rest})
			if err != nil {
				return nil, err
			}
			if len(answer.Descriptors) == 0 {
				break
			}
			for _, d := range answer.Descriptors {
				if r.manager.Feed.Table().AnyLostState(&d) {
					damaged = append(damaged, d)
				}
				rest.Start = d.Range.End
			}
		}
	}
	return damaged, nil
}

// propose asks the zero partition to halt or to refill each damaged partition that is ready for it.
func (r *memoryRepair) propose(ctx context.Context, damaged []lut.Descriptor, open []plan.Plan) {
	table := r.manager.Feed.Table()
	maxRefills := maxOpenRepairs - countKind(open, plan.Refill)
	maxHalts := maxOpenRepairs - countKind(open, plan.Halt)
	var refills []zero.Draft
	var halts [][]byte
	notServingSince := map[lut.LogID]time.Time{}
	for _, d := range damaged {
		schema, _ := table.Schema(d.Schema())
		holder := slices.IndexFunc(open, func(p plan.Plan) bool { return p.Range.Overlaps(d.Range) })
		held := holder >= 0
		beingHalted := held && open[holder].Kind == plan.Halt
		switch {
		case schema.State == lut.Creating || beingHalted:
			// A later pass sees what has become of the partition.
		case table.Stranded(&d):
			if len(halts) < maxHalts && r.mustHalt(ctx, table, &d, notServingSince) {
				halts = append(halts, d.Range.Start)
			}
		case !held && len(refills) < maxRefills && schema.State == lut.Serving:
			refills = append(refills, draftRefill(table, &d))
		}
	}
	r.notServingSince = notServingSince
	if len(halts) > 0 {
		r.manager.send(ctx, zero.Command{Halt: halts})
	}
	if len(refills) > 0 {
		r.manager.send(ctx, zero.Command{Propose: refills})
	}
}

func countKind(plans []plan.Plan, kind plan.Kind) (count int) {
	for _, p := range plans {
		if p.Kind == kind {
			count++
		}
	}
	return count
}

func draftRefill(table *lut.Table, d *lut.Descriptor) zero.Draft {
	lost := slices.IndexFunc(d.Members, func(member lut.Member) bool { return table.LostState(d, member) })
	reason := fmt.Sprintf("it is in memory, and host %d has restarted", d.Members[lost].Host)
	return zero.Draft{Kind: plan.Refill, Key: d.Range.Start, Reason: reason}
}

// mustHalt reports whether a partition whose recorded descriptor is stranded really cannot serve.
// If that is not certain, it notes in notServingSince how long the partition has been waited for.
func (r *memoryRepair) mustHalt(ctx context.Context, table *lut.Table, d *lut.Descriptor, notServingSince map[lut.LogID]time.Time) bool {
	isLeft := func(member lut.Member) bool { return !table.Gone(d, member) }
	if !d.Majority(lut.Member.Stays, isLeft) {
		return true
	}
	page := r.manager.Surveyor.Page(ctx, table, d.Range, 1, nil)
	if len(page) > 0 && page[0].Serving {
		return false
	}
	since, known := r.notServingSince[d.Log]
	if !known {
		since = time.Now()
	}
	notServingSince[d.Log] = since
	return time.Since(since) >= jointPatience
}
