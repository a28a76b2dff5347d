package zero

import (
	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/lut"
)

// change is one command's effect. Each method alters the records and the delta
// alike, so that the table in memory is always what Load would read. A command
// makes all its checks before it calls the first.
type change struct {
	state *State
	batch *store.Batch
	delta lut.Delta
	// made says that the table has changed.
	made bool
	// now is the time of the command's entry.
	now int64
	// fault is the first failure to read a record. Nothing is committed after it.
	fault error
}

func (c *change) note(err error) {
	if c.fault == nil {
		c.fault = err
	}
}

func (s *State) begin(batch *store.Batch) *change {
	c := &change{state: s, batch: batch, delta: lut.Delta{Head: s.table.Head}}
	c.delta.Head.Version++
	return c
}

func (c *change) putSettings(settings lut.Settings) {
	c.delta.Head.Settings, c.made = settings, true
}

func (c *change) putHost(host lut.Host) {
	c.batch.Set(hostSection.numbered(uint32(host.ID)), codec.Marshal(host))
	c.delta.Hosts, c.made = append(c.delta.Hosts, host), true
}

func (c *change) putGroup(group lut.Group) {
	c.batch.Set(groupSection.numbered(uint32(group.ID)), codec.Marshal(group))
	c.delta.Groups, c.made = append(c.delta.Groups, group), true
}

func (c *change) putSchema(schema lut.Schema) {
	c.batch.Set(schemaSection.numbered(uint32(schema.ID)), codec.Marshal(schema))
	c.delta.Schemas, c.made = append(c.delta.Schemas, schema), true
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
	c.touch(d.Range.Start)
}

func (c *change) removePartition(record partition) {
	id := record.Descriptor.Range.Start
	c.state.groups.release(record.Group)
	c.batch.Delete(partitionSection.key(id))
	c.delta.Remove = append(c.delta.Remove, id)
	c.touch(id)
}

func (c *change) dropSchema(id lut.SchemaID) {
	for p := range c.state.table.Partitions(id.Keys()) {
		c.state.groups.release(p.Group)
	}
	c.batch.DeleteSpan(partitionSection.span(id.Keys()))
	c.batch.Delete(schemaSection.numbered(uint32(id)))
	c.delta.Drop = append(c.delta.Drop, id)
	c.touch(id.Prefix())
}

// touch gives the sub-store of a partition id the new version.
func (c *change) touch(id []byte) {
	v := subStoreVersion{SubStore: lut.SubStoreOf(id), Version: c.delta.Head.Version}
	c.batch.Set(versionSection.key([]byte{v.SubStore}), codec.Marshal(v))
	c.made = true
}

func (c *change) newLog() lut.LogID {
	c.state.nextLog++
	return c.state.nextLog - 1
}

// finish returns the delta, or nil if the table is as it was.
func (c *change) finish() (*lut.Delta, error) {
	var delta *lut.Delta
	if c.made {
		table, err := c.state.table.Apply(&c.delta)
		if err != nil {
			return nil, err
		}
		c.state.table, delta = table, &c.delta
	}
	c.batch.Set(metaSection.key(nil), codec.Marshal(meta{Head: c.state.table.Head, NextLog: c.state.nextLog, LastDecision: c.state.lastDecision}))
	return delta, nil
}
