package simulation

import (
	"bytes"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/zero"
	"github.com/caracal-kv/caracal/replication"
	"github.com/caracal-kv/caracal/vnode"
)

// await sends an operation until it has an outcome, and runs the world meanwhile.
func (c *clients) await(o op.Op) (result op.Result) {
	answered := false
	c.send(o, func(r op.Result, _ bool) {
		result = r
		answered = true
	})
	if !c.runUntil(recoveryTime, func() bool { return answered }) {
		c.failf("an operation of kind %d is not served after the faults have ended", o.Kind)
	}
	return result
}

// settle waits until the cluster is whole, and returns its partitions.
func (c *clients) settle() (partitions []lut.Descriptor) {
	everything := kv.Range{Start: lut.ZeroRange().Start, End: c.schema.Keys().End}
	var problem string
	for deadline := c.now + recoveryTime; c.failure == nil && c.now < deadline; c.runFor(300 * time.Millisecond) {
		answer, _ := decode[zero.Answer](c.world, c.await(zero.Query{Descriptors: &everything}.Op()))
		problem = c.unsettled(&answer)
		if problem == "" {
			return answer.Descriptors
		}
	}
	c.failf("the cluster does not become whole: %s", problem)
	return nil
}

// unsettled says what is still under way, or returns the empty string.
func (c *clients) unsettled(answer *zero.Answer) string {
	if answer.OpenPlans > 0 {
		return "a plan is open"
	}
	for _, m := range c.machines {
		if m.host == nil {
			return fmt.Sprintf("host %d is down", m.id)
		}
		if len(m.host.vnodes.Leftovers()) > 0 {
			return fmt.Sprintf("host %d has intents or transaction records", m.id)
		}
		var belong []lut.Descriptor
		for _, d := range answer.Descriptors {
			if _, isMember := d.On(m.id); isMember {
				belong = append(belong, d)
			}
		}
		isReplicaOf := func(v *vnode.Vnode, d lut.Descriptor) bool {
			return bytes.Equal(codec.Marshal(v.Descriptor()), codec.Marshal(d)) && v.Leader() != 0
		}
		if !slices.EqualFunc(m.host.vnodes.All(), belong, isReplicaOf) {
			return fmt.Sprintf("the replicas of host %d are not those that the zero partition lists", m.id)
		}
	}
	for _, d := range answer.Descriptors {
		ends := map[replication.Position]bool{}
		current := 0
		for _, id := range d.Hosts() {
			v := c.machine(id).host.vnodes.Find(d.Range.Start)
			ends[v.Info().Last] = true
			report, _ := v.Report()
			current += len(report.Current)
		}
		// The leader must also know that they are current. Otherwise it may send a replica another
		// Raft snapshot, by which the replica would skip the checkpoint's entry.
		if len(ends) > 1 || current != len(d.Members) {
			return fmt.Sprintf("a replica of log %d is behind", d.Log)
		}
	}
	return ""
}

// checkTable demands that the schema's partitions have no gap and no overlap.
func (c *clients) checkTable(partitions []lut.Descriptor) {
	rest := c.schema.Keys()
	for _, d := range partitions {
		if d.Log == lut.ZeroLog {
			continue
		}
		if !bytes.Equal(d.Range.Start, rest.Start) || !d.Steady() {
			c.failf("after the key %q comes the partition %+v", rest.Start, d)
		}
		rest.Start = d.Range.End
	}
	if !rest.Empty() {
		c.failf("no partition has the keys from %q on", rest.Start)
	}
}

// checkReplicas demands that the replicas of each partition are equal.
func (c *clients) checkReplicas(partitions []lut.Descriptor) {
	var checkpoints []vnode.Checkpoint
	for _, d := range partitions {
		checkpoint, _ := decode[vnode.Checkpoint](c.world, c.await(op.Op{Kind: op.Checkpoint, Key: d.Range.Start}))
		checkpoints = append(checkpoints, checkpoint)
	}
	c.runFor(time.Second) // Followers hear of a commit with the next heartbeat.
	for _, checkpoint := range checkpoints {
		digests := map[vnode.Digest]bool{}
		for _, id := range checkpoint.Descriptor.Hosts() {
			if c.failure != nil {
				return
			}
			digest, err := c.machine(id).host.vnodes.Digest(context.Background(), checkpoint)
			c.must(err)
			c.record(append(digest.Data[:], digest.State[:]...))
			digests[digest] = true
		}
		if len(digests) != 1 {
			c.failf("the replicas of log %d differ", checkpoint.Descriptor.Log)
		}
	}
}
