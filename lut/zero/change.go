package zero

import (
	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/lut"
)

// change collects the effects of one command. Each method updates both the stored records and
// the delta, so that the table in memory always equals what Load would read. Nothing is rolled
// back, so a command must make all its checks before its first update.
type change struct {
	state *State
	batch *store.Batch
	delta lut.Delta
	// tableChanged says that the delta is not empty.
	tableChanged bool
	// now is the time of the command's entry.
	now int64
	// fault is the first failure to read a record. Nothing is committed after it.
	fault error
}

// noteFault keeps the first error that is not nil.
func (c *change) noteFault(err error) {
	if c.fault == nil {
		c.fault = err
	}
}

// begin starts a change, whose delta leads to the table's next version.
func (s *State) begin(batch *store.Batch) *change {
	c := &change{state: s, batch: batch, delta: lut.Delta{Head: s.table.Head}}
	c.delta.Head.Version++
	return c
}

func (c *change) putSettings(settings lut.Settings) {
	c.delta.Head.Settings = settings
	c.tableChanged = true
}

func (c *change) putHost(host lut.Host) {
	c.batch.Set(hostSection.numbered(uint32(host.ID)), codec.Marshal(host))
	c.delta.Hosts = append(c.delta.Hosts, host)
	c.tableChanged = true
}

func (c *change) putGroup(group lut.Group) {
	c.batch.Set(groupSection.numbered(uint32(group.ID)), codec.Marshal(group))
	c.delta.Groups = append(c.delta.Groups, group)
	c.tableChanged = true
}

func (c *change) putSchema(schema lut.Schema) {
	c.batch.Set(schemaSection.numbered(uint32(schema.ID)), codec.Marshal(schema))
	c.delta.Schemas = append(c.delta.Schemas, schema)
	c.tableChanged = true
}

// addPartition records a partition where the table has none with its id.
func (c *change) addPartition(d lut.Descriptor) {
	hosts := d.Hosts()
	group, isNew := c.state.groups.intern(hosts)
	if isNew {
		c.putGroup(lut.Group{ID: group, Hosts: hosts})
	}
	c.state.groups.hold(group)
	c.batch.Set(partitionSection.key(d.Range.Start), codec.Marshal(partition{Descriptor: d, Group: group}))
	c.delta.Assign = append(c.delta.Assign, lut.Assignment{ID: d.Range.Start, Group: group})
	c.bumpSubStore(d.Range.Start)
}

func (c *change) removePartition(record partition) {
	id := record.Descriptor.Range.Start
	c.state.groups.release(record.Group)
	c.batch.Delete(partitionSection.key(id))
	c.delta.Remove = append(c.delta.Remove, id)
	c.bumpSubStore(id)
}

func (c *change) dropSchema(id lut.SchemaID) {
	for p := range c.state.table.Partitions(id.Keys()) {
		c.state.groups.release(p.Group)
	}
	c.batch.DeleteSpan(partitionSection.span(id.Keys()))
	c.batch.Delete(schemaSection.numbered(uint32(id)))
	c.delta.Drop = append(c.delta.Drop, id)
	c.bumpSubStore(id.Prefix())
}

// bumpSubStore sets the version of a partition id's sub-store to the table's new version.
func (c *change) bumpSubStore(id []byte) {
	v := subStoreVersion{SubStore: lut.SubStoreOf(id), Version: c.delta.Head.Version}
	c.batch.Set(versionSection.key([]byte{v.SubStore}), codec.Marshal(v))
	c.tableChanged = true
}

// newLog returns a log id that has never been used.
func (c *change) newLog() lut.LogID {
	c.state.nextLog++
	return c.state.nextLog - 1
}

// finish applies the delta to the table in memory. It returns the delta, or nil if the table is unchanged.
func (c *change) finish() (*lut.Delta, error) {
	var delta *lut.Delta
	if c.tableChanged {
		table, err := c.state.table.Apply(&c.delta)
		if err != nil {
			return nil, err
		}
		c.state.table = table
		delta = &c.delta
	}
	c.batch.Set(metaSection.key(nil), codec.Marshal(meta{Head: c.state.table.Head, NextLog: c.state.nextLog, LastDecision: c.state.lastDecision}))
	return delta, nil
}
