package rounds

import (
	"maps"
	"reflect"
	"testing"

	"pgregory.net/rapid"

	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

func listDefects(c *census) map[string]class {
	list := map[string]class{}
	for of, ids := range c.defects {
		ids.Ascend(func(id string) bool {
			list[id] = of
			return true
		})
	}
	return list
}

func withoutZeros(counts map[kv.HostID]int) map[kv.HostID]int {
	counts = maps.Clone(counts)
	maps.DeleteFunc(counts, func(_ kv.HostID, n int) bool { return n == 0 })
	return counts
}

func drawChange(t *rapid.T, d *lut.Delta) {
	partition := keyOf(rapid.IntRange(2, 8).Draw(t, "partition"))
	switch rapid.IntRange(0, 5).Draw(t, "kind") {
	case 0:
		d.Remove = [][]byte{partition}
	case 1:
		d.Hosts = []lut.Host{{
			ID:    kv.HostID(rapid.IntRange(1, 6).Draw(t, "host")),
			Zone:  rapid.SampledFrom([]string{"", "a", "b"}).Draw(t, "zone"),
			State: lut.HostState(rapid.IntRange(0, 2).Draw(t, "state")),
			Dead:  rapid.Bool().Draw(t, "dead"),
		}}
	case 2:
		state := rapid.SampledFrom([]lut.SchemaState{lut.Serving, lut.Dropping}).Draw(t, "state")
		d.Schemas = []lut.Schema{{ID: schema, Replicas: rapid.IntRange(2, 3).Draw(t, "replicas"), State: state}}
	case 3:
		d.Head.Paused = !d.Head.Paused
	default:
		d.Assign = []lut.Assignment{{ID: partition, Group: lut.GroupID(rapid.IntRange(0, 3).Draw(t, "group"))}}
	}
}

func TestACensusThatFollowsChangesEqualsANewOne(t *testing.T) {
	rapid.Check(t, func(draws *rapid.T) {
		s := begin(t, 5, 3, group{1, 2, 3}, group{2, 3, 4}, group{3, 1}, group{5, 1, 2})
		followed := newCensus()
		for range 20 {
			for range rapid.IntRange(1, 3).Draw(draws, "changes") {
				s.change(func(d *lut.Delta) { drawChange(draws, d) })
			}
			fresh := newCensus()
			fresh.update(s.rounds.observe(s.Input))
			followed.update(s.rounds.observe(s.Input))
			if !reflect.DeepEqual(listDefects(followed), listDefects(fresh)) || !maps.Equal(withoutZeros(followed.preferred), fresh.preferred) {
				draws.Fatalf("it has %v and %v, want %v and %v", listDefects(followed), followed.preferred, listDefects(fresh), fresh.preferred)
			}
		}
	})
}
