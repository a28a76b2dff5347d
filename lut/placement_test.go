package lut_test

import (
	"fmt"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

// hostsIn returns hosts numbered from 1, which take turns over the zones.
func hostsIn(count, zones int) (hosts []lut.Host) {
	for i := range count {
		hosts = append(hosts, lut.Host{ID: kv.HostID(i + 1), Zone: fmt.Sprint(i % zones)})
	}
	return hosts
}

func tableOf(t fataler, hosts []lut.Host) *lut.Table {
	d := founding()
	d.Hosts = hosts
	return next(t, lut.Empty(), d)
}

func allUp(kv.HostID) bool { return true }

// tally returns how many of the groups each host leads, and is in.
func tally(hosts int, groups [][]kv.HostID) (leads, vnodes []int) {
	leads = make([]int, hosts)
	vnodes = make([]int, hosts)
	for _, group := range groups {
		leads[group[0]-1]++
		for _, host := range group {
			vnodes[host-1]++
		}
	}
	return leads, vnodes
}

func spread(counts []int) int { return slices.Max(counts) - slices.Min(counts) }

func distinct[T comparable](group []kv.HostID, of func(kv.HostID) T) int {
	seen := map[T]bool{}
	for _, host := range group {
		seen[of(host)] = true
	}
	return len(seen)
}

func TestGroupsHaveDistinctHostsInAsManyZonesAsThereAre(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		hosts := hostsIn(rapid.IntRange(1, 40).Draw(t, "hosts"), 1)
		var all []kv.HostID
		for i := range hosts {
			hosts[i].Zone = rapid.SampledFrom([]string{"", "a", "b", "c"}).Draw(t, "zone")
			all = append(all, hosts[i].ID)
		}
		zone := func(host kv.HostID) string { return hosts[host-1].Zone }
		size := rapid.IntRange(1, kv.MaxReplicas).Draw(t, "size")
		want := min(size, len(hosts))
		for _, group := range slices.Concat(lut.SpreadGroups(hosts, size), tableOf(t, hosts).Place(20, size, allUp)) {
			if len(group) != want || distinct(group, rapid.ID) != want || distinct(group, zone) != min(want, distinct(all, zone)) {
				t.Fatalf("got %v", group)
			}
		}
	})
}

func TestGroupsAndPartitionsSpreadEvenly(t *testing.T) {
	for _, c := range []struct{ hosts, zones int }{{1, 1}, {3, 3}, {4, 1}, {5, 1}, {9, 3}, {30, 3}, {100, 5}, {1000, 4}} {
		hosts := hostsIn(c.hosts, c.zones)
		leads, vnodes := tally(c.hosts, lut.SpreadGroups(hosts, 3))
		if spread(leads) != 0 || leads[0] != 3 || spread(vnodes) > 2 {
			t.Errorf("%+v: the hosts lead %v groups and are in %v", c, leads, vnodes)
		}
		leads, vnodes = tally(c.hosts, tableOf(t, hosts).Place(4*c.hosts, 3, allUp))
		if spread(leads) > 2 || spread(vnodes) > 4 {
			t.Errorf("%+v: the hosts lead %v partitions and hold %v", c, leads, vnodes)
		}
	}
}

func TestAHostSharesGroupsWithManyOthers(t *testing.T) {
	hosts := hostsIn(100, 1)
	groups := lut.SpreadGroups(hosts, 3)
	for _, host := range hosts {
		own := slices.DeleteFunc(slices.Clone(groups), func(group []kv.HostID) bool { return !slices.Contains(group, host.ID) })
		if others := distinct(slices.Concat(own...), rapid.ID) - 1; others < 12 {
			t.Errorf("host %d would be rebuilt from only %d others", host.ID, others)
		}
	}
}

func TestPlaceCountsThePartitionsThatExist(t *testing.T) {
	const hosts = 5
	table := tableOf(t, hostsIn(hosts, 1))
	var placed [][]kv.HostID
	for range 4 * hosts {
		d := &lut.Delta{Head: table.Head}
		d.Head.Version++
		d.Head.SchemasCreated++
		group := lut.Group{ID: lut.GroupID(table.Groups()), Hosts: table.Place(1, 3, allUp)[0]}
		d.Groups = []lut.Group{group}
		d.Assign = []lut.Assignment{{ID: lut.NthSchema(d.Head.SchemasCreated).Prefix(), Group: group.ID}}
		table = next(t, table, d)
		placed = append(placed, group.Hosts)
	}
	if leads, vnodes := tally(hosts, placed); spread(leads) > 1 || spread(vnodes) > 2 {
		t.Errorf("schemas of one partition leave the hosts leading %v and holding %v", leads, vnodes)
	}
}

func TestPlaceUsesHostsThatAreDownOnlyWhereItMust(t *testing.T) {
	const hosts, replicas = 5, 3
	table := tableOf(t, hostsIn(hosts, 1))
	for live := range hosts + 1 {
		up := func(host kv.HostID) bool { return int(host) > hosts-live }
		for _, group := range table.Place(10, replicas, up) {
			// Those that are up come first, as the first is preferred as leader.
			upFirst := !slices.ContainsFunc(group[:min(live, replicas)], func(host kv.HostID) bool { return !up(host) })
			want := replicas
			if live == 1 { // which would be no majority of two
				want = 1
			}
			if len(group) != want || distinct(group, rapid.ID) != want || !upFirst {
				t.Errorf("with %d hosts up, got %v", live, group)
			}
		}
	}
}
