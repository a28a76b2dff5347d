// Package zero is the state machine of the zero partition: the canonical lookup
// table, the last descriptor reported of each partition, the open plans with a
// journal of past ones, and the hosts' statistics. It is part of the server and
// no API.
//
// A Command is checked and applied in the partition's log, so every replica
// makes the same numbered delta of it. Whatever needs a view of the world, such
// as which hosts are up, is decided before and travels in the command.
//
// The state lies in the partition's own range of keys, one record for each
// host, group, schema and partition, so a change writes only what it touches
// and a replica is copied like any other.
package zero

import (
	"encoding/binary"
	"fmt"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/plan"
)

// section is the byte after the zero prefix. It is part of the stored format.
type section byte

const (
	decisionSection  section = 'd' // id → decision
	planSection      section = 'o' // id → plan.Plan, while it is open
	statsSection     section = 't' // host id → Stats
	groupSection     section = 'g' // group id → lut.Group
	hostSection      section = 'h' // host id → lut.Host
	metaSection      section = 'm' // meta
	partitionSection section = 'p' // first key → partition
	schemaSection    section = 's' // schema id → lut.Schema
	tokenSection     section = 'a' // token id → lut.Token
	versionSection   section = 'v' // sub-store → its version
)

func (s section) key(rest []byte) []byte {
	return store.Records.Key(lut.SchemaID(0).Key(append([]byte{byte(s)}, rest...)))
}

func (s section) numbered(n uint32) []byte { return s.key(binary.BigEndian.AppendUint32(nil, n)) }

func (s section) span(r kv.Range) store.Span {
	if len(r.End) == 0 {
		return store.Span{Start: s.key(r.Start), End: (s + 1).key(nil)}
	}
	return store.Span{Start: s.key(r.Start), End: s.key(r.End)}
}

type meta struct {
	Head         lut.Head
	NextLog      lut.LogID
	LastDecision plan.ID
}

type partition struct {
	Descriptor lut.Descriptor
	Group      lut.GroupID
}

type subStoreVersion struct {
	SubStore byte
	Version  uint64
}

// State is what a replica of the zero partition keeps in memory. It is not
// safe for concurrent use.
type State struct {
	table   *lut.Table
	nextLog lut.LogID
	groups  groups
	// plans holds those that are open, by id.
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

func each[T any](r store.Reader, s section, visit func(T)) error {
	return within(r, s.span(kv.Range{}), func(item T) bool {
		visit(item)
		return true
	})
}

func within[T any](r store.Reader, span store.Span, visit func(T) bool) error {
	return r.Ascend(span, func(key, value []byte) (bool, error) {
		item, err := codec.Unmarshal[T](value)
		if err != nil {
			return false, fmt.Errorf("record %q of the zero partition: %w", key, err)
		}
		return visit(item), nil
	})
}
