package balancer

import (
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/caracal-kv/caracal/kv"
)

func ids(partitions []Partition) (list []string) {
	for _, p := range partitions {
		list = append(list, p.ID)
	}
	return list
}

func TestWhatAHostOffers(t *testing.T) {
	led := []kv.HostID{1, 2}
	followed := []kv.HostID{2, 1}
	partitions := []Partition{
		{ID: "splitting", Hosts: led, Bytes: 1000, OpsPerSecond: 90},
		{ID: "hot", Hosts: led, Bytes: 400, OpsPerSecond: 500},
		{ID: "dense", Hosts: led, Bytes: 10, OpsPerSecond: 50},
		{ID: "warm", Hosts: led, Bytes: 400, OpsPerSecond: 80},
		{ID: "small", Hosts: followed, Bytes: 50},
		{ID: "fitting", Hosts: followed, Bytes: 390},
	}
	for _, test := range []struct {
		want Want
		ids  []string
	}{
		{Want{Bytes: 400, Most: 9}, []string{"fitting", "small", "warm", "hot", "dense", "splitting"}},
		{Want{Bytes: 40, Most: 2}, []string{"small", "dense"}},
		{Want{OpsPerSecond: 100, Most: 9}, []string{"dense", "warm", "hot", "splitting"}},
		{Want{Leaders: true, Most: 2}, []string{"dense", "warm"}},
		{Want{Bytes: 400}, nil},
	} {
		test.want.SplitBytes = 1000
		if got := ids(defaults.Host.MoveAny(1, partitions, test.want)); !slices.Equal(got, test.ids) {
			t.Errorf("for %+v it offers %q, want %q", test.want, got, test.ids)
		}
	}
}

func TestOffersDoNotDependOnTheOrderOfPartitions(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		partitions := drawWorld(t).partitions
		want := Want{Bytes: rapid.Int64Range(0, 1e5).Draw(t, "bytes"), OpsPerSecond: float64(rapid.IntRange(0, 3).Draw(t, "rate") * 100), Most: 5}
		first := ids(defaults.Host.MoveAny(1, partitions, want))
		second := ids(defaults.Host.MoveAny(1, rapid.Permutation(partitions).Draw(t, "order"), want))
		if len(first) > want.Most || !slices.Equal(first, second) {
			t.Fatalf("it offers %q and then %q", first, second)
		}
	})
}
