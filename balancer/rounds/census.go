package rounds

import (
	"maps"

	"github.com/google/btree"

	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/zero"
)

const treeDegree = 16

// census is what the rounds need to know about all the partitions: how many each host has, and which
// need repair.
//
// Goal. A step costs what has changed in the table since the last step, and not what the table holds.
//
// Invariant. After update, the census equals what a walk over the whole table would give.
//
// Steps.
//  1. Take the table's diff. Count each removed partition out, and each added partition in.
//  2. Whether a partition needs repair also depends on its schema's requirement and on its hosts'
//     standing, which change without the partition. If a schema's requirement has changed, walk that
//     schema. If the standing of a host with replicas has changed, walk every schema. So a host that
//     dies or is drained costs one walk, and a host that joins or restarts costs none.
//
// The partitions that need repair are kept by class. A plain list fails when a host dies and there is
// no spare: each step would try every partition of that host, though the first shows that none can move.
type census struct {
	table *lut.Table
	// replicas counts the partitions on each host. preferred counts the users' partitions that
	// prefer each host as leader.
	replicas, preferred map[kv.HostID]int

	standings map[kv.HostID]standing
	// requirements has the zero partition as schema 0, and the schemas that serve.
	requirements map[lut.SchemaID]requirement
	// defects has the ids of the partitions that need repair. No tree is empty.
	defects map[class]*btree.BTreeG[string]
}

// standing is all about a host that can make a partition need repair.
type standing struct {
	keepsReplicas bool
	zone          string
}

// requirement is how many replicas each partition of a schema should have, and in how many zones.
type requirement struct{ replicas, zones int }

func (r requirement) metBy(hosts []*host) bool {
	return len(hosts) == r.replicas && count(hosts, (*host).keepsReplicas) == len(hosts) && countZones(hosts) >= r.zones
}

// class names partitions that repair cannot tell apart.
type class struct {
	schema lut.SchemaID
	group  lut.GroupID
}

func newCensus() *census {
	return &census{
		table:     lut.Empty(),
		replicas:  map[kv.HostID]int{},
		preferred: map[kv.HostID]int{},
		standings: map[kv.HostID]standing{},
		defects:   map[class]*btree.BTreeG[string]{},
	}
}

// update brings the census to the step's table.
func (c *census) update(s *step) {
	if s.Table == c.table {
		return
	}
	for change := range s.Table.Diff(c.table) {
		of := class{schema: lut.SchemaOf(change.ID), group: change.Group}
		if change.Added {
			c.count(of.schema, s.Table.Group(of.group), +1)
			c.check(s, of, change.ID)
		} else {
			c.count(of.schema, c.table.Group(of.group), -1)
			c.forget(of, change.ID)
		}
	}
	c.table = s.Table

	checked := c.requirements
	c.requirements = s.requirements()
	standingChanged := c.updateStandings(s)
	stale := func(schema lut.SchemaID) bool { return standingChanged || c.requirements[schema] != checked[schema] }
	maps.DeleteFunc(c.defects, func(of class, _ *btree.BTreeG[string]) bool { return stale(of.schema) })
	for schema := range c.requirements {
		if stale(schema) {
			c.checkSchema(s, schema)
		}
	}
}

func (c *census) count(schema lut.SchemaID, hosts []kv.HostID, sign int) {
	for i, id := range hosts {
		c.replicas[id] += sign
		if i == 0 && schema != 0 {
			c.preferred[id] += sign
		}
	}
}

// updateStandings reports whether the standing of a host with replicas has changed.
func (c *census) updateStandings(s *step) (changed bool) {
	for _, h := range s.hosts {
		now := standing{keepsReplicas: h.keepsReplicas(), zone: h.Zone}
		if now != c.standings[h.ID] && c.replicas[h.ID] > 0 {
			changed = true
		}
		c.standings[h.ID] = now
	}
	return changed
}

func (c *census) checkSchema(s *step, schema lut.SchemaID) {
	keys := schema.Keys()
	if schema == 0 {
		keys = lut.ZeroRange()
	}
	for p := range s.Table.Partitions(keys) {
		c.check(s, class{schema: schema, group: p.Group}, p.Range.Start)
	}
}

// check adds a partition to the defects if it needs repair.
func (c *census) check(s *step, of class, id []byte) {
	required, serves := c.requirements[of.schema]
	if !serves || required.metBy(s.hostsOf(s.Table.Group(of.group))) {
		return
	}
	if c.defects[of] == nil {
		c.defects[of] = btree.NewOrderedG[string](treeDegree)
	}
	c.defects[of].ReplaceOrInsert(string(id))
}

func (c *census) forget(of class, id []byte) {
	ids := c.defects[of]
	if ids == nil {
		return
	}
	ids.Delete(string(id))
	if ids.Len() == 0 {
		delete(c.defects, of)
	}
}

// requirements returns what the hosts allow of each schema's wishes. While the balancer is paused,
// zones are not required.
func (s *step) requirements() map[lut.SchemaID]requirement {
	hostCount := 0
	zones := map[string]bool{}
	for _, h := range s.hosts {
		if h.State != lut.Removed {
			hostCount++
		}
		if h.keepsReplicas() && !s.Table.Paused {
			zones[h.Zone] = true
		}
	}
	require := func(wished int) requirement {
		replicas := min(wished, hostCount)
		return requirement{replicas: replicas, zones: min(replicas, len(zones))}
	}
	requirements := map[lut.SchemaID]requirement{0: require(zero.Replicas)}
	for _, schema := range s.Table.Schemas() {
		if schema.State == lut.Serving {
			requirements[schema.ID] = require(schema.Replicas)
		}
	}
	return requirements
}
