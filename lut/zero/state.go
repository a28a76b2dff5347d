// Package zero is the state machine of the zero partition: the canonical lookup
// table, the last descriptor reported of each partition, the open plans with a
// journal of past ones, and the hosts' statistics. It is part of the server and
// no API.
//
// A Command is checked and applied in the partition's log, so every replica
// derives the same numbered delta from it. Anything that depends on the outside world,
// such as which hosts are up, is decided by the proposer and travels in the command.
//
// The errors of commands and the texts of the journal are stored, and replicas of different
// builds must store the same bytes. Those texts therefore never change.
//
// The state lies in the partition's own range of keys, one record for each
// host, group, schema and partition, so a change writes only what it touches
// and a replica is copied like any other.
package zero

import (
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/plan"
)

// State is what a replica of the zero partition keeps in memory. It is not
// safe for concurrent use.
type State struct {
	table   *lut.Table
	nextLog lut.LogID
	groups  groups
	// plans holds the open plans, in order of id.
	plans        []plan.Plan
	lastDecision plan.ID
}

// Table returns the canonical table.
func (s *State) Table() *lut.Table { return s.table }

// PlanChanges returns a number that changes whenever a plan is recorded or finished.
func (s *State) PlanChanges() int { return 2*int(s.lastDecision) - len(s.plans) }

// Load reads the state from a replica's records.
func Load(r store.Reader) (*State, error) {
	var m meta
	var lists lut.Lists
	var versions [256]uint64
	var plans []plan.Plan
	for _, err := range []error{
		each(r, metaSection, func(read meta) { m = read }),
		each(r, hostSection, func(host lut.Host) { lists.Hosts = append(lists.Hosts, host) }),
		each(r, groupSection, func(group lut.Group) { lists.Groups = append(lists.Groups, group) }),
		each(r, schemaSection, func(schema lut.Schema) { lists.Schemas = append(lists.Schemas, schema) }),
		each(r, tokenSection, func(token lut.Token) { lists.Tokens = append(lists.Tokens, token) }),
		each(r, planSection, func(p plan.Plan) { plans = append(plans, p) }),
		each(r, versionSection, func(v subStoreVersion) { versions[v.SubStore] = v.Version }),
	} {
		if err != nil {
			return nil, err
		}
	}
	lists.Head = m.Head
	s := &State{nextLog: m.NextLog, groups: newGroups(lists.Groups), plans: plans, lastDecision: m.LastDecision}
	var readErr error
	table, err := lut.Build(lists, func(yield func(lut.Assignment) bool) {
		readErr = within(r, partitionSection.span(kv.Range{}), func(p partition) bool {
			s.groups.hold(p.Group)
			return yield(lut.Assignment{ID: p.Descriptor.Range.Start, Group: p.Group})
		})
	}, versions)
	if readErr != nil {
		return nil, readErr
	}
	s.table = table
	return s, err
}
