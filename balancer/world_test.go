package balancer

import (
	"fmt"
	"math/rand/v2"
	"slices"

	"pgregory.net/rapid"

	"github.com/caracal-kv/caracal/kv"
)

// world is a cluster in which each decision is checked and carried out at once.
type world struct {
	t          rapid.TB
	limits     Limits
	hosts      []Host
	partitions []Partition
	// noise is how far each reading of a rate may be off.
	noise  float64
	random *rand.Rand
}

func newWorld(t rapid.TB, hosts int) *world {
	w := &world{t: t, limits: limits, random: rand.New(rand.NewPCG(1, 2))}
	for i := range hosts {
		w.hosts = append(w.hosts, Host{ID: kv.HostID(i + 1), Active: true, Settled: true, Cores: 2})
	}
	return w
}

func (w *world) add(count int, bytes int64, rate float64, hosts ...kv.HostID) {
	for range count {
		n := len(w.partitions)
		w.partitions = append(w.partitions, Partition{
			ID: fmt.Sprint(n), Range: kv.Range{Start: userKey(n), End: userKey(n + 1)}, Hosts: hosts, Bytes: bytes, OpsPerSecond: rate,
		})
	}
}

func drawWorld(t *rapid.T) *world {
	w := newWorld(t, rapid.IntRange(3, 9).Draw(t, "hosts"))
	var all []kv.HostID
	for i := range w.hosts {
		h := &w.hosts[i]
		h.Zone = rapid.SampledFrom([]string{"a", "b", "c", "d"}).Draw(t, "zone")
		h.Cores = rapid.IntRange(0, 4).Draw(t, "cores")
		h.CapacityBytes = rapid.Int64Range(0, 4).Draw(t, "capacity") << 30
		h.Active = rapid.IntRange(0, 9).Draw(t, "active") < 9
		h.Settled = rapid.IntRange(0, 9).Draw(t, "settled") < 9
		all = append(all, h.ID)
	}
	for range rapid.IntRange(0, 20).Draw(t, "kinds") {
		hosts := rapid.Permutation(all).Draw(t, "group")[:rapid.IntRange(1, 3).Draw(t, "replicas")]
		w.add(rapid.IntRange(1, 6).Draw(t, "count"), rapid.Int64Range(0, limits.SplitBytes).Draw(t, "bytes"), float64(rapid.IntRange(0, 2000).Draw(t, "rate")), hosts...)
	}
	return w
}

func (w *world) reports(host kv.HostID) (reports []Partition) {
	for _, p := range w.partitions {
		p.OpsPerSecond *= 1 + w.noise*(2*w.random.Float64()-1)
		if !leads(host, &p) {
			p.OpsPerSecond = 0
		}
		if holds(host, &p) {
			reports = append(reports, p)
		}
	}
	return reports
}

func (w *world) figures() []Host {
	hosts := slices.Clone(w.hosts)
	for i := range hosts {
		h := &hosts[i]
		h.Reports = 1
		if w.noise == 0 {
			h.Reports = 16
		}
		for _, p := range w.reports(h.ID) {
			h.Vnodes++
			h.Bytes += p.Bytes
			h.OpsPerSecond += p.OpsPerSecond
			if leads(h.ID, &p) {
				h.Leaders++
			}
		}
	}
	return hosts
}

func (w *world) decide() []Decision {
	return defaults.Global.Decide(&Cluster{
		Limits: w.limits, Hosts: w.figures(), Stretch: w.partitions,
		MoveAny: func(id kv.HostID, want Want) []Partition { return defaults.Host.MoveAny(id, w.reports(id), want) },
	})
}

func (w *world) round() []Decision {
	decisions := w.decide()
	seen := map[string]bool{}
	for _, d := range decisions {
		p := &w.partitions[slices.IndexFunc(w.partitions, func(p Partition) bool { return p.ID == d.Partition.ID })]
		if seen[p.ID] || d.Reason == "" || len(d.Hosts) != len(p.Hosts) || slices.Equal(d.Hosts, p.Hosts) || w.zones(d.Hosts) < w.zones(p.Hosts) {
			w.t.Fatalf("%+v is a bad decision", d)
		}
		for _, h := range w.hosts {
			before := slices.Index(p.Hosts, h.ID)
			after := slices.Index(d.Hosts, h.ID)
			changed := (before < 0) != (after < 0) || (before == 0) != (after == 0)
			if changed && (!h.Active || !h.Settled) || slices.Contains(d.Hosts[after+1:], h.ID) {
				w.t.Fatalf("%+v must not change %+v", d, h)
			}
		}
		seen[p.ID] = true
		p.Hosts = d.Hosts
	}
	return decisions
}

func (w *world) zones(hosts []kv.HostID) int {
	zones := map[string]bool{}
	for _, id := range hosts {
		zones[w.hosts[id-1].Zone] = true
	}
	return len(zones)
}

func (w *world) settle() {
	for range 50 {
		if len(w.round()) == 0 {
			return
		}
	}
	w.t.Fatalf("decisions do not stop: %+v", w.round())
}

// highest returns the most of a figure that any host has, over the mean.
func (w *world) highest(figure func(Host) float64) float64 {
	var most, sum float64
	for _, h := range w.figures() {
		most = max(most, figure(h))
		sum += figure(h)
	}
	return most * float64(len(w.hosts)) / sum
}

func bytesOf(h Host) float64 { return float64(h.Bytes) }
func loadOf(h Host) float64  { return h.OpsPerSecond }
