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
	// maxMends bounds the refills and halts that are open.
	maxMends  = 256
	mendPause = 100 * time.Millisecond
	// jointPatience is how long a joint view whose old voters alone are forgotten may
	// fail to serve. It may have ended unknown to the table, and merely be electing.
	jointPatience = 5 * time.Second
)

// mendForgotten has the partitions in memory refilled, or halted, after hosts restart.
func (m *Manager) mendForgotten(ctx context.Context) {
	for {
		table := m.Feed.Table()
		for mender := (mender{Manager: m}); !mender.pass(ctx); {
			if !pace.Sleep(ctx, mendPause) {
				return
			}
		}
		if _, err := m.Feed.Wait(ctx, func(t *lut.Table) bool { return len(t.RestartedSince(table)) > 0 }); err != nil {
			return
		}
	}
}

// mender works until the table has no forgotten member, and no plan can bring it one.
type mender struct {
	*Manager
	// before has the plans in memory that were open at the first pass, and still are.
	before []plan.Plan
	begun  bool
	// unserved has since when each doubtful log has had no leader.
	unserved map[lut.LogID]time.Time
}

// pass reports whether all is done.
func (m *mender) pass(ctx context.Context) bool {
	schemas := slices.DeleteFunc(slices.Clone(m.Feed.Table().Schemas()), func(s lut.Schema) bool { return s.Store != kv.Memory })
	if len(schemas) == 0 {
		return true
	}
	plans, err := m.plansAfter(ctx, 0)
	if err != nil {
		return false
	}
	m.notePlans(plans, schemas)
	flawed, err := m.flawed(ctx, schemas)
	if err != nil {
		return false
	}
	m.mend(ctx, flawed, plans)
	return len(flawed)+len(m.before) == 0
}

func (m *mender) notePlans(open []plan.Plan, schemas []lut.Schema) {
	if !m.begun {
		m.begun, m.before = true, slices.DeleteFunc(slices.Clone(open), func(p plan.Plan) bool {
			return !slices.ContainsFunc(schemas, func(s lut.Schema) bool { return s.ID == lut.SchemaOf(p.Range.Start) })
		})
	}
	m.before = slices.DeleteFunc(m.before, func(p plan.Plan) bool {
		return !slices.ContainsFunc(open, func(o plan.Plan) bool { return o.ID == p.ID })
	})
}

// flawed returns the table's views that have a forgotten member.
func (m *mender) flawed(ctx context.Context, schemas []lut.Schema) (views []lut.Descriptor, _ error) {
	for _, schema := range schemas {
		for rest := schema.ID.Keys(); !rest.Empty(); {
			answer, err := m.query(ctx, zero.Query{Descriptors: &rest})
			if err != nil {
				return nil, err
			}
			if len(answer.Descriptors) == 0 {
				break
			}
			rest.Start = answer.Descriptors[len(answer.Descriptors)-1].Range.End
			views = append(views, slices.DeleteFunc(answer.Descriptors, func(d lut.Descriptor) bool { return !m.Feed.Table().AnyLostState(&d) })...)
		}
	}
	return views, nil
}

func (m *mender) mend(ctx context.Context, flawed []lut.Descriptor, open []plan.Plan) {
	table, refills, halts := m.Feed.Table(), maxMends, maxMends
	for _, p := range open {
		switch p.Kind {
		case plan.Refill:
			refills--
		case plan.Halt:
			halts--
		default:
		}
	}
	var refill, halt zero.Command
	unserved := map[lut.LogID]time.Time{}
	for _, d := range flawed {
		held := slices.IndexFunc(open, func(p plan.Plan) bool { return p.Range.Overlaps(d.Range) })
		switch schema, _ := table.Schema(d.Schema()); {
		case schema.State == lut.Creating || held >= 0 && open[held].Kind == plan.Halt:
		case table.Stranded(&d):
			if len(halt.Halt) < halts && m.hopeless(ctx, table, &d, unserved) {
				halt.Halt = append(halt.Halt, d.Range.Start)
			}
		case held < 0 && len(refill.Propose) < refills && schema.State == lut.Serving:
			gone := d.Members[slices.IndexFunc(d.Members, func(member lut.Member) bool { return table.LostState(&d, member) })]
			reason := fmt.Sprintf("it is in memory, and host %d has restarted", gone.Host)
			refill.Propose = append(refill.Propose, zero.Draft{Kind: plan.Refill, Key: d.Range.Start, Reason: reason})
		}
	}
	if m.unserved = unserved; len(halt.Halt) > 0 {
		m.send(ctx, halt)
	}
	if len(refill.Propose) > 0 {
		m.send(ctx, refill)
	}
}

// hopeless reports whether a view that is stranded in the table is so in truth.
func (m *mender) hopeless(ctx context.Context, table *lut.Table, d *lut.Descriptor, unserved map[lut.LogID]time.Time) bool {
	if !d.Majority(lut.Member.Stays, func(member lut.Member) bool { return !table.Gone(d, member) }) {
		return true
	}
	if page := m.Surveyor.Page(ctx, table, d.Range, 1, nil); len(page) > 0 && page[0].Serving {
		return false
	}
	since, known := m.unserved[d.Log]
	if !known {
		since = time.Now()
	}
	unserved[d.Log] = since
	return time.Since(since) >= jointPatience
}
