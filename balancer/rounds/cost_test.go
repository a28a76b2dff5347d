package rounds

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/caracal-kv/caracal/balancer"
	"github.com/caracal-kv/caracal/internal/level"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/plan"
	"github.com/caracal-kv/caracal/lut/zero"
)

const changesPerRound = 4

// evenCluster is a manager with the default policy at level 2. Its partitions are half full and quiet,
// and lie evenly on hosts that beat each second. The manager's commands are all lost.
type evenCluster struct {
	tb     testing.TB
	rounds *Rounds
	Input
	partitions int
	random     *rand.Rand
	// bytes has the sizes that are not half of the limit, and unreported the keys that host 1 has to report.
	bytes      map[string]int64
	unreported [][]byte
	// quietSince is the same for all partitions.
	quietSince time.Duration
	surveyed   int
}

func evenKey(n int) []byte {
	if n == 0 {
		return schema.Prefix()
	}
	return schema.Key(fmt.Appendf(nil, "%08d", n))
}

func newEvenCluster(tb testing.TB, hosts, partitions int) *evenCluster {
	c := &evenCluster{tb: tb, partitions: partitions, random: rand.New(rand.NewPCG(1, 1)), bytes: map[string]int64{}}
	c.rounds = New(balancer.Policies{}.WithDefaults().Global)
	c.Input = Input{Table: lut.Empty(), Survey: c.survey, Small: c.small}
	c.MoveAny = func(kv.HostID, balancer.Want) []balancer.Partition { return nil }
	c.change(func(d *lut.Delta) {
		d.Head.Settings = lut.DefaultSettings()
		d.Head.RaisedTo = level.Second
		d.Schemas = []lut.Schema{{ID: schema, Name: "s", Replicas: 3, State: lut.Serving}}
		for i := range hosts {
			id := func(offset int) kv.HostID { return kv.HostID((i+offset)%hosts + 1) }
			d.Hosts = append(d.Hosts, lut.Host{ID: id(0)})
			d.Groups = append(d.Groups, lut.Group{ID: lut.GroupID(i), Hosts: group{id(0), id(1), id(2)}})
			c.Stats = append(c.Stats, zero.Stats{Host: id(0), Beats: 1, Vnodes: 3 * partitions / hosts})
		}
		d.Assign = []lut.Assignment{{}}
		for n := range partitions {
			d.Assign = append(d.Assign, lut.Assignment{ID: evenKey(n), Group: lut.GroupID(n % hosts)})
		}
	})
	c.round()
	c.round()
	return c
}

func (c *evenCluster) change(edit func(*lut.Delta)) {
	delta := &lut.Delta{Head: c.Table.Head}
	delta.Head.Version++
	edit(delta)
	table, err := c.Table.Apply(delta)
	if err != nil {
		c.tb.Fatal(err)
	}
	c.Table = table
}

func (c *evenCluster) survey(runs []kv.Range) (reports []balancer.Partition) {
	for _, keys := range runs {
		for p := range c.Table.Partitions(keys) {
			d := lut.NewDescriptor(2, p.Range, c.Table.Group(p.Group))
			d.Boundary = lut.ForSize
			report := Describe(c.Table, &d)
			report.Quiet = c.Now - c.quietSince
			report.Bytes = c.Table.Settings.SplitBytes / 2
			if bytes, changed := c.bytes[report.ID]; changed {
				report.Bytes = bytes
			}
			reports = append(reports, report)
		}
	}
	c.surveyed += len(reports)
	return reports
}

func (c *evenCluster) small(queries map[kv.HostID]SmallQuery) map[kv.HostID]SmallAnswer {
	keys := c.unreported[:min(len(c.unreported), queries[1].Limit)]
	c.unreported = c.unreported[len(keys):]
	return map[kv.HostID]SmallAnswer{1: {Keys: keys}}
}

func (c *evenCluster) empty(n int) {
	c.bytes[string(evenKey(n))] = 0
	c.unreported = append(c.unreported, evenKey(n))
}

// changeFew moves some partitions, and empties others that have full neighbours.
func (c *evenCluster) changeFew() {
	for range changesPerRound {
		c.change(func(d *lut.Delta) {
			d.Assign = []lut.Assignment{{ID: evenKey(c.random.IntN(c.partitions)), Group: lut.GroupID(c.random.IntN(len(c.Stats)))}}
		})
		c.empty(c.random.IntN(c.partitions/2) * 2)
	}
}

// round takes the steps of one period, and returns their drafts.
func (c *evenCluster) round() (drafts []zero.Draft) {
	for range c.Table.Settings.BalancePeriod / time.Second {
		c.Now += time.Second
		for i := range c.Stats {
			if h, _ := c.Table.Host(c.Stats[i].Host); !h.Dead {
				c.Stats[i].Beats++
			}
		}
		for _, command := range c.rounds.Step(c.Input) {
			drafts = append(drafts, command.Propose...)
		}
	}
	return drafts
}

// Each partition that is read from the table takes an allocation, so allocations count a round's work.
func TestARoundCostsWhatHasChanged(t *testing.T) {
	for name, test := range map[string]struct {
		hosts         int
		first, always func(*evenCluster)
	}{
		"a few partitions change": {hosts: 10, always: (*evenCluster).changeFew},
		"a host restarts": {hosts: 10, always: func(c *evenCluster) {
			c.change(func(d *lut.Delta) { d.Hosts = []lut.Host{{ID: 2, Incarnation: d.Head.Version}} })
		}},
		"a dead host is being replaced": {hosts: 10, first: killThirdHost, always: (*evenCluster).changeFew},
		"a dead host has no spare":      {hosts: 3, first: killThirdHost, always: (*evenCluster).changeFew},
	} {
		work := func(partitions int) (allocations float64, surveyed int) {
			c := newEvenCluster(t, test.hosts, partitions)
			if test.first != nil {
				test.first(c)
			}
			allocations = testing.AllocsPerRun(5, func() {
				test.always(c)
				c.round()
			})
			return allocations, c.surveyed
		}
		few, _ := work(10_000)
		many, surveyed := work(100_000)
		if many > 1.5*few || surveyed > 100 {
			t.Errorf("%s: a round takes %v allocations, and %v at ten times the size, where %d partitions are surveyed", name, few, many, surveyed)
		}
	}
}

func killThirdHost(c *evenCluster) {
	c.change(func(d *lut.Delta) { d.Hosts = []lut.Host{{ID: 3, Dead: true}} })
}

func mergesOf(drafts []zero.Draft) (keys []string) {
	for _, draft := range drafts {
		if draft.Kind == plan.Merge {
			keys = append(keys, string(draft.Key))
		}
	}
	return keys
}

func (c *evenCluster) wantMerge(within int, right []byte) {
	c.tb.Helper()
	for range within {
		if keys := mergesOf(c.round()); len(keys) > 0 {
			if len(keys) != 1 || keys[0] != string(right) {
				c.tb.Fatalf("the merges are at %q", keys)
			}
			return
		}
	}
	c.tb.Fatalf("there is no merge within %d rounds", within)
}

func TestSmallNeighboursMergeInTheNextRoundWhereverTheyLie(t *testing.T) {
	c := newEvenCluster(t, 3, 50_000)
	c.quietSince = -time.Hour
	c.empty(40_000)
	c.round()
	c.round()
	if c.surveyed != 3 {
		t.Fatalf("%d partitions were surveyed for one that has full neighbours", c.surveyed)
	}
	c.empty(39_999)
	c.wantMerge(1, evenKey(40_000))
}

func TestAMergeThatMustWaitIsNotForgotten(t *testing.T) {
	c := newEvenCluster(t, 3, 100)
	c.quietSince = c.Now
	c.empty(0)
	c.empty(1)
	c.wantMerge(11, evenKey(1))
	if c.surveyed > 6 {
		t.Fatalf("%d partitions were surveyed while the pair had yet to be quiet", c.surveyed)
	}
	// That draft is lost. Then another plan holds one of the two for long.
	p, _ := c.Table.PartitionOf(evenKey(1))
	c.Plans = []plan.Plan{{Kind: plan.Split, Range: p.Range}}
	for range 100 {
		c.round()
	}
	c.Plans = nil
	c.wantMerge(maxWait, evenKey(1))

	c.change(func(d *lut.Delta) { d.Remove = [][]byte{evenKey(1)} })
	for range maxWait {
		c.round()
	}
	if queued := c.rounds.mergeQueue.tries; len(queued) > 0 {
		t.Fatalf("after the merge the queue has %v", queued)
	}
}

func TestAClusterAtTheFirstLevelFindsMergesWithoutAskingItsHosts(t *testing.T) {
	c := newEvenCluster(t, 3, 2500)
	c.change(func(d *lut.Delta) { d.Head.RaisedTo = 0 })
	c.Small = func(map[kv.HostID]SmallQuery) map[kv.HostID]SmallAnswer {
		t.Error("hosts of the first release are asked what they do not know")
		return nil
	}
	c.quietSince = -time.Hour
	c.empty(2400)
	c.empty(2401)
	c.wantMerge(3, evenKey(2401))
}

// BenchmarkRound times the steps of one period among 100 hosts. In each period four partitions move,
// and four become small.
func BenchmarkRound(b *testing.B) {
	clusters := []*evenCluster{newEvenCluster(b, 100, 10_000), newEvenCluster(b, 100, 1_000_000)}
	var took [2]time.Duration
	for b.Loop() {
		for i, c := range clusters {
			c.changeFew()
			start := time.Now()
			c.round()
			took[i] += time.Since(start)
		}
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(float64(took[0].Microseconds())/float64(b.N), "µs/round-of-10k")
	b.ReportMetric(float64(took[1].Microseconds())/float64(b.N), "µs/round-of-1M")
	b.ReportMetric(float64(took[1])/float64(took[0]), "ratio")
}
