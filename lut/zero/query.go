package zero

import (
	"cmp"
	"slices"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/plan"
)

// maxAnswerBytes is about where a list in an Answer ends.
const maxAnswerBytes = 256 << 10

// Query is a linearizable read of the zero partition. The zero Query asks only
// for the table's version and the number of open plans.
type Query struct {
	// Descriptors asks for the first partitions that hold keys of a range.
	Descriptors *kv.Range `msgpack:",omitempty"`
	// Plans asks for the first open plans after an id.
	Plans *plan.ID `msgpack:",omitempty"`
	// PlansIn asks whether any open plan holds keys of a range.
	PlansIn *kv.Range `msgpack:",omitempty"`
	Stats   bool      `msgpack:",omitempty"`
	// Journal asks for the newest decisions, and Running for those of open plans.
	Journal *JournalQuery `msgpack:",omitempty"`
	Running bool          `msgpack:",omitempty"`
}

// JournalQuery asks for at most Limit decisions, the last of which has at most
// the id Through, if that is set.
type JournalQuery struct {
	Through plan.ID
	Limit   int
}

// Op returns the query as an operation.
func (q Query) Op() op.Op { return op.Op{Kind: op.ZeroQuery, Value: codec.Marshal(q)} }

// Answer is the result of a Query.
type Answer struct {
	Version     uint64
	OpenPlans   int
	Descriptors []lut.Descriptor `msgpack:",omitempty"`
	Plans       []plan.Plan      `msgpack:",omitempty"`
	Planned     bool             `msgpack:",omitempty"`
	// Successors holds the successors that the plans found by PlansIn are to create.
	Successors []plan.Successor `msgpack:"Heirs,omitempty"`
	// MorePlans says that there are open plans beyond those in Plans.
	MorePlans bool       `msgpack:",omitempty"`
	Stats     []Stats    `msgpack:",omitempty"`
	Journal   []decision `msgpack:",omitempty"`
}

// Awaits reports whether a successor is to be made from a host's replica of a log. The log's
// other replicas must not be kept for the successor: their old descriptors could misroute the
// plan's own commands.
func (a *Answer) Awaits(host kv.HostID, log lut.LogID) bool {
	return slices.ContainsFunc(a.Successors, func(s plan.Successor) bool { return s.Source == log && slices.Contains(s.Descriptor.Hosts(), host) })
}

// Decisions returns what Journal or Running asked for, the oldest first.
func (a *Answer) Decisions() []kv.Decision {
	list := make([]kv.Decision, len(a.Journal))
	for i, d := range a.Journal {
		list[i] = d.public()
	}
	return list
}

// Query answers an encoded Query from r, which holds the records of s.
func (s *State) Query(r store.Reader, encoded []byte) (op.Result, error) {
	query, err := codec.Unmarshal[Query](encoded)
	if err != nil {
		return op.Failed(kv.ErrInvalid.Withf("the query cannot be read: %v", err)), nil
	}
	answer := Answer{Version: s.table.Version, OpenPlans: len(s.plans)}
	if query.PlansIn != nil {
		for _, p := range s.plansIn(*query.PlansIn) {
			answer.Planned = true
			if p.Successor != nil {
				answer.Successors = append(answer.Successors, *p.Successor)
			}
		}
	}
	if query.Plans != nil {
		answer.Plans, answer.MorePlans = s.plansAfter(*query.Plans)
	}
	if query.Descriptors != nil {
		answer.Descriptors, err = s.descriptors(r, *query.Descriptors)
	}
	if query.Stats && err == nil {
		err = each(r, statsSection, func(stats Stats) { answer.Stats = append(answer.Stats, stats) })
	}
	if query.Journal != nil && err == nil {
		answer.Journal, err = s.journal(r, *query.Journal)
	}
	for i := 0; query.Running && err == nil && i < len(s.plans); i++ {
		var d decision
		d, _, err = get[decision](r, decisionSection.plan(s.plans[i].ID))
		answer.Journal = append(answer.Journal, d)
	}
	return op.Result{Data: codec.Marshal(answer)}, err
}

func (s *State) descriptors(r store.Reader, keys kv.Range) (list []lut.Descriptor, err error) {
	if first, ok := s.table.PartitionOf(keys.Start); ok {
		keys.Start = first.Range.Start
	}
	size := 0
	err = within(r, partitionSection.span(keys), func(p partition) bool {
		list = append(list, p.Descriptor)
		size += 256 + len(p.Descriptor.Range.Start) + len(p.Descriptor.Range.End)
		return size < maxAnswerBytes
	})
	return list, err
}

func (s *State) plansAfter(id plan.ID) (list []plan.Plan, more bool) {
	size := 0
	for _, p := range s.plans {
		if size >= maxAnswerBytes {
			return list, true
		}
		if p.ID > id {
			list = append(list, p)
			size = size + 128 + len(p.Range.Start) + len(p.Range.End) + len(p.Key)
		}
	}
	return list, false
}

func (s *State) journal(r store.Reader, query JournalQuery) (list []decision, err error) {
	last := min(cmp.Or(query.Through, s.lastDecision), s.lastDecision)
	first := last + 1 - min(last, plan.ID(min(max(query.Limit, 0), keptDecisions)))
	err = within(r, store.Span{Start: decisionSection.plan(first), End: decisionSection.plan(last + 1)}, func(d decision) bool {
		list = append(list, d)
		return true
	})
	return list, err
}
