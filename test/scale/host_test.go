package scale

import (
	"time"

	"github.com/caracal-kv/caracal/balancer"
	"github.com/caracal-kv/caracal/balancer/rounds"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/plan"
	"github.com/caracal-kv/caracal/lut/zero"
)

// host is the model of one.
type host struct {
	lut.Host
	cores    int
	down     bool
	replicas []*partition
	beatAt   time.Duration
	reported zero.Stats
	// receivingUntil is when the last copy in its queue will have arrived.
	receivingUntil time.Duration
	// reportedSmall has the epoch at which each partition was last reported as small.
	reportedSmall map[*partition]uint64
	cursor        uint64
}

func (c *cluster) host(id kv.HostID) *host { return c.hosts[id-1] }

// stats reads each partition's rate with rate.
func (h *host) stats(rate func(*partition) float64) zero.Stats {
	stats := zero.Stats{Host: h.ID, Cores: h.cores}
	for _, p := range h.replicas {
		if p.view.Log == lut.ZeroLog {
			continue
		}
		stats.Vnodes++
		stats.Bytes += p.bytes
		if p.leader == h {
			stats.Leaders++
			stats.OpsPerSecond += rate(p)
		}
	}
	return stats
}

func (h *host) truth() zero.Stats { return h.stats(func(p *partition) float64 { return p.rate }) }

// beat writes a host's statistics, and proposes its splits.
func (c *cluster) beat(h *host) {
	table := c.zero.Table()
	h.beatAt = c.now + rounds.BeatInterval(table.Settings)
	h.reported = h.stats(c.measure)
	c.zero.do(zero.Command{Stats: &h.reported}, c.now)

	limits := rounds.Limits(table.Settings)
	for _, p := range h.replicas {
		if p.leader != h {
			continue
		}
		rate := c.measure(p)
		if rate >= rounds.QuietLoad(table.Settings) {
			p.busyAt = c.now
		}
		if table.Paused || rate <= limits.SplitLoad && p.bytes <= limits.SplitBytes {
			continue
		}
		if split, ok := c.policies.Vnode.Split(c.vnode(p, rate), limits); ok {
			cut := &plan.Cut{Boundary: lut.ForSize, LeftShare: split.LeftShare}
			if split.ForLoad {
				cut.Boundary = lut.ForLoad
			}
			c.send(zero.Command{Propose: []zero.Draft{{
				Kind: plan.Split, Key: p.view.Schema().Key(split.Key), Cut: cut, Reason: split.Reason,
				Seen: &zero.Seen{Range: p.view.Range, Hosts: p.view.Hosts()},
			}}})
		}
	}
}

func (c *cluster) moveAny(id kv.HostID, want balancer.Want) []balancer.Partition {
	h := c.host(id)
	if h.down {
		return nil
	}
	reports := make([]balancer.Partition, 0, len(h.replicas))
	for _, p := range h.replicas {
		if p.view.Log != lut.ZeroLog {
			reports = append(reports, c.report(h, p))
		}
	}
	var current zero.Stats
	for _, report := range reports {
		current.Bytes += report.Bytes
		current.OpsPerSecond += report.OpsPerSecond
	}
	return c.policies.Host.MoveAny(id, rounds.AsReported(reports, want, current, h.reported), want)
}

func (c *cluster) survey(runs []kv.Range) (reports []balancer.Partition) {
	for _, keys := range runs {
		for entry := range c.zero.Table().Partitions(keys) {
			if p := c.partitions[string(entry.Range.Start)]; p != nil && p.leader != nil {
				reports = append(reports, c.report(p.leader, p))
			}
		}
	}
	return reports
}

// small has each host report its small partitions once for each view. Sizes change only with views.
func (c *cluster) small(queries map[kv.HostID]rounds.SmallQuery) map[kv.HostID]rounds.SmallAnswer {
	answers := map[kv.HostID]rounds.SmallAnswer{}
	for id, query := range queries {
		h := c.host(id)
		if h.down {
			continue
		}
		if query.Cursor != h.cursor || h.reportedSmall == nil {
			h.reportedSmall = map[*partition]uint64{}
		}
		h.cursor++
		answer := rounds.SmallAnswer{Cursor: h.cursor}
		for _, p := range h.replicas {
			isNews := p.view.Log != lut.ZeroLog && p.bytes < query.Bytes && h.reportedSmall[p] != p.view.Epoch
			if isNews && len(answer.Keys) < query.Limit {
				h.reportedSmall[p] = p.view.Epoch
				answer.Keys = append(answer.Keys, p.view.Range.Start)
			}
		}
		answers[id] = answer
	}
	return answers
}

func (c *cluster) setDown(h *host, down bool) {
	h.down = down
	for _, p := range h.replicas {
		c.elect(p)
	}
}
