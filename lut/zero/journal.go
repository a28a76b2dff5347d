package zero

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/plan"
)

const (
	// keptDecisions is the number of entries that the journal keeps, apart from those of open plans.
	keptDecisions  = 2 * MaxOpenPlans
	maxReasonBytes = 400
)

// ByUser is the reason for what a user has asked for.
const ByUser = "a user asked for it"

// decision is an entry of the journal. A plan has the id of its entry.
type decision struct {
	ID             plan.ID
	At             int64
	Action, Reason string
	State          kv.DecisionState
}

func (d decision) public() kv.Decision {
	return kv.Decision{ID: uint64(d.ID), Time: time.Unix(0, d.At).UTC(), Action: d.Action, Reason: d.Reason, State: d.State}
}

// addDecision adds an entry to the journal, and drops the oldest unless its plan is still open.
// The texts are stored, so every build must write the same.
func (c *change) addDecision(action, reason string, state kv.DecisionState) plan.ID {
	c.state.lastDecision++
	d := decision{ID: c.state.lastDecision, At: c.now, Action: action, State: state}
	d.Reason = strings.ToValidUTF8(reason[:min(len(reason), maxReasonBytes)], "")
	c.batch.Set(decisionSection.plan(d.ID), codec.Marshal(d))
	if old := d.ID - keptDecisions; d.ID > keptDecisions && !slices.ContainsFunc(c.state.plans, func(p plan.Plan) bool { return p.ID == old }) {
		c.batch.Delete(decisionSection.plan(old))
	}
	return d.ID
}

// endDecision records how a plan has ended, or drops its entry if that is too old to keep.
func (c *change) endDecision(id plan.ID, state kv.DecisionState) {
	d, _, err := get[decision](c.batch.Reader, decisionSection.plan(id))
	c.noteFault(err)
	d.State = state
	if id+keptDecisions > c.state.lastDecision {
		c.batch.Set(decisionSection.plan(id), codec.Marshal(d))
	} else {
		c.batch.Delete(decisionSection.plan(id))
	}
}

// describe says in words what a plan does.
func (c *change) describe(p *plan.Plan) string {
	what := c.state.table.Name(p.Range)
	gained := slices.DeleteFunc(slices.Clone(p.To), func(id kv.HostID) bool { return slices.Contains(p.From, id) })
	lost := slices.DeleteFunc(slices.Clone(p.From), func(id kv.HostID) bool { return slices.Contains(p.To, id) })
	switch {
	case p.Kind == plan.Split:
		return fmt.Sprintf("split %s at %s", what, lut.Quote(p.Key))
	case p.Kind == plan.Merge:
		return fmt.Sprintf("merge %s across %s", what, lut.Quote(p.Key))
	case p.Kind == plan.Refill:
		return "refill " + what
	case p.Kind == plan.Halt:
		return "halt " + what
	case p.Kind == plan.Resume:
		return fmt.Sprintf("resume %s on %s", what, listHosts(p.To))
	case len(gained) > 0 && len(lost) > 0:
		return fmt.Sprintf("move %s from %s to %s", what, listHosts(lost), listHosts(gained))
	case len(gained) > 0:
		return fmt.Sprintf("copy %s to %s", what, listHosts(gained))
	case len(lost) > 0:
		return fmt.Sprintf("remove %s from %s", what, listHosts(lost))
	default:
		return fmt.Sprintf("lead %s from host %d, not host %d", what, p.To[0], p.From[0])
	}
}

func listHosts(hosts []kv.HostID) string {
	if len(hosts) == 1 {
		return fmt.Sprint("host ", hosts[0])
	}
	return "hosts " + strings.ReplaceAll(strings.Trim(fmt.Sprint(hosts), "[]"), " ", ", ")
}
