package zero

import (
	"fmt"
	"slices"

	"github.com/caracal-kv/caracal/internal/level"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

// Replicas is how many hosts hold the zero partition, if the cluster has that many.
const Replicas = 3

// Seed is all that a cluster's first table is made from.
type Seed struct {
	Cluster  string
	Settings lut.Settings
	Hosts    []lut.Host
	// Groups has no list twice. The first holds the zero partition.
	Groups [][]kv.HostID
	// Level is the level at which the cluster starts.
	Level level.Level `msgpack:",omitempty"`
}

// NewSeed returns the seed of a cluster of hosts, which it numbers from one.
func NewSeed(cluster string, hosts []lut.Host) *Seed {
	seed := &Seed{Cluster: cluster, Settings: lut.DefaultSettings(), Hosts: slices.Clone(hosts)}
	for i := range seed.Hosts {
		seed.Hosts[i].ID = kv.HostID(i + 1)
	}
	seen := map[string]bool{}
	for _, group := range lut.SpreadGroups(seed.Hosts, Replicas) {
		if name := fmt.Sprint(group); !seen[name] {
			seen[name] = true
			seed.Groups = append(seed.Groups, group)
		}
	}
	return seed
}

// Zero returns the first descriptor of the zero partition.
func (s *Seed) Zero() lut.Descriptor {
	return lut.NewDescriptor(lut.ZeroLog, lut.ZeroRange(), s.Groups[0])
}

// DefaultGroup returns the hosts of the default schema's one partition.
func (s *Seed) DefaultGroup() []kv.HostID { return s.Groups[1%len(s.Groups)] }

// Genesis writes the zero partition's first records to batch, and returns the
// first table. Every host derives the same records from the same seed.
func (s *Seed) Genesis(batch *store.Batch) (*lut.Table, error) {
	list := make([]lut.Group, len(s.Groups))
	for i, hosts := range s.Groups {
		list[i] = lut.Group{ID: lut.GroupID(i), Hosts: hosts}
	}
	state := &State{table: lut.Empty(), nextLog: lut.ZeroLog + 1, groups: newGroups(list)}
	c := state.begin(batch)
	c.delta.Head.Cluster = s.Cluster
	c.delta.Head.RaisedTo = s.Level
	c.putSettings(s.Settings)
	for _, host := range s.Hosts {
		c.putHost(host)
	}
	for _, group := range list {
		c.putGroup(group)
	}
	c.addPartition(s.Zero())
	spec, err := kv.SchemaSpec{Name: kv.DefaultSchema}.Resolve()
	if err != nil {
		return nil, err
	}
	if _, failure := c.create(NewSchema{Spec: spec, Groups: [][]kv.HostID{s.DefaultGroup()}}); failure != nil {
		return nil, failure
	}
	_, err = c.finish()
	return state.table, err
}
