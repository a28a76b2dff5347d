package lut_test

import (
	"fmt"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

func TestNextHopKeepsTheLastTwoHopsForTheZeroPartition(t *testing.T) {
	for _, test := range []struct {
		holdsZero bool
		want      []lut.Hop // after 1, 2, ... hops, up to the most allowed
	}{
		{false, []lut.Hop{lut.ViaZero, lut.Direct, lut.GiveUp}},
		{false, []lut.Hop{lut.Direct, lut.ViaZero, lut.Direct, lut.GiveUp}},
		{false, []lut.Hop{lut.Direct, lut.Direct, lut.ViaZero, lut.Direct, lut.GiveUp}},
		{true, []lut.Hop{lut.Direct, lut.Direct, lut.Direct, lut.GiveUp}},
	} {
		maxHops := len(test.want)
		// A request may come with more hops if the setting has just been lowered.
		for i, want := range append(test.want, lut.GiveUp) {
			if got := lut.NextHop(i+1, maxHops, test.holdsZero); got != want {
				t.Errorf("NextHop(%d, %d, %v) = %d, want %d", i+1, maxHops, test.holdsZero, got, want)
			}
		}
	}
}

func TestCorrectionsAgreeWithAList(t *testing.T) {
	ranges := rapid.Custom(func(t *rapid.T) kv.Range {
		return kv.Range{Start: userKey.Draw(t, "start"), End: userKey.Draw(t, "end")}
	}).Filter(func(r kv.Range) bool { return !r.Empty() })
	rapid.Check(t, func(t *rapid.T) {
		var corrections lut.Corrections
		var list []wire.Route
		var leader kv.HostID
		t.Repeat(map[string]func(*rapid.T){
			"learn": func(t *rapid.T) {
				leader++
				r := ranges.Draw(t, "range")
				list = slices.DeleteFunc(list, func(old wire.Route) bool { return old.Range.Overlaps(r) })
				list = append(list, wire.Route{Range: r, Leader: leader})
				inReply := kv.Range{Start: slices.Clone(r.Start), End: slices.Clone(r.End)}
				corrections.Learn(&wire.Route{Range: inReply, Leader: leader})
				clear(inReply.Start)
				clear(inReply.End)
			},
			"forget": func(t *rapid.T) {
				key := userKey.Draw(t, "key")
				list = slices.DeleteFunc(list, func(old wire.Route) bool { return old.Range.Contains(key) })
				corrections.Forget(key)
			},
			"": func(t *rapid.T) {
				key := userKey.Draw(t, "key")
				i := slices.IndexFunc(list, func(route wire.Route) bool { return route.Range.Contains(key) })
				if got := corrections.Find(key); (got == nil) != (i < 0) || got != nil && got.Leader != list[i].Leader {
					t.Fatalf("Find(%x) = %v among %v", key, got, list)
				}
			},
		})
	})
}

func TestCorrectionsAreBounded(t *testing.T) {
	const many = 50_000
	var corrections lut.Corrections
	key := func(n int) []byte { return fmt.Appendf(nil, "%06d", n) }
	for n := range many {
		corrections.Learn(&wire.Route{Range: kv.Prefix(key(n))})
	}
	if corrections.Find(key(0)) != nil || corrections.Find(key(many-1)) == nil {
		t.Error("the oldest is kept, or the newest is not")
	}
}

func TestChoose(t *testing.T) {
	usable := func(host kv.HostID) bool { return host%2 == 1 }
	for _, test := range []struct {
		leader kv.HostID
		hosts  []kv.HostID
		skip   int
		want   kv.HostID
	}{
		{0, []kv.HostID{1, 3, 5}, 0, 1},
		{0, []kv.HostID{1, 3, 5}, 4, 3},
		{0, []kv.HostID{1, 3, 4}, 2, 1},
		{5, []kv.HostID{1, 3, 5}, 1, 5},
		{2, []kv.HostID{2, 3, 5}, 0, 3},
		{2, []kv.HostID{2, 4}, 0, 0},
		{0, nil, 1, 0},
	} {
		if got := lut.Choose(test.leader, test.hosts, test.skip, usable); got != test.want {
			t.Errorf("%+v gives %d", test, got)
		}
	}
}
