package scale

import (
	"encoding/binary"
	"math"
	"slices"
	"time"

	"github.com/caracal-kv/caracal/balancer"
	"github.com/caracal-kv/caracal/balancer/rounds"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/plan"
)

const (
	// noise is how far each reading of a partition's rate may be off.
	noise = 0.10
	// rateLag is how long a new leader takes to see the whole rate.
	rateLag = 3 * time.Second
	// modelKeys is how many records and samples a vnode's policy is shown.
	modelKeys = 64
)

// partition is the model of one. Its bytes and load lie evenly over its keys,
// which are numbers of eight bytes.
type partition struct {
	view  lut.Descriptor
	guard plan.Guard
	bytes int64
	rate  float64

	leader *host
	ledAt  time.Duration
	busyAt time.Duration
}

func keyAt(position uint64) []byte { return binary.BigEndian.AppendUint64(nil, position) }

func positionOf(key []byte) uint64 {
	return binary.BigEndian.Uint64(append(slices.Clone(key), make([]byte, 8)...))
}

func (p *partition) span() (first, width uint64) {
	keys := lut.UserRange(p.view.Range)
	first = positionOf(keys.Start)
	if len(keys.End) == 0 {
		return first, math.MaxUint64 - first
	}
	return first, positionOf(keys.End) - first
}

// setView also keeps the hosts' lists of replicas. A nil view ends the partition.
func (c *cluster) setView(p *partition, view *lut.Descriptor) {
	for _, id := range p.view.Hosts() {
		h := c.host(id)
		h.replicas = slices.DeleteFunc(h.replicas, func(other *partition) bool { return other == p })
	}
	if view == nil {
		delete(c.partitions, string(p.view.Range.Start))
		return
	}
	p.view = *view
	c.partitions[string(view.Range.Start)] = p
	for _, id := range view.Hosts() {
		c.host(id).replicas = append(c.host(id).replicas, p)
	}
	c.elect(p)
}

func (c *cluster) elect(p *partition) {
	var leader *host
	up := func(m lut.Member) bool { return !c.host(m.Host).down }
	if p.view.Quorum(up) {
		leader = c.host(p.view.Members[slices.IndexFunc(p.view.Members, up)].Host)
	}
	if leader != p.leader {
		p.leader = leader
		p.ledAt = c.now
	}
}

// measure returns the rate as the leader reads it.
func (c *cluster) measure(p *partition) float64 {
	return p.rate * min(1, float64(c.now-p.ledAt)/float64(rateLag)) * (1 + noise*(2*c.random.Float64()-1))
}

func (c *cluster) report(h *host, p *partition) balancer.Partition {
	report := rounds.Describe(c.zero.Table(), &p.view)
	report.Bytes = p.bytes
	if p.leader == h {
		report.OpsPerSecond = c.measure(p)
		report.Quiet = c.now - max(p.busyAt, p.ledAt)
	}
	return report
}

func (c *cluster) vnode(p *partition, rate float64) balancer.Vnode {
	first, width := p.span()
	sample := func() (a balancer.Accesses) {
		for range modelKeys {
			a.Sample = append(a.Sample, keyAt(first+c.random.Uint64N(width)))
		}
		slices.SortFunc(a.Sample, slices.Compare)
		return a
	}
	return balancer.Vnode{
		Range: lut.UserRange(p.view.Range), Bytes: p.bytes / modelKeys * modelKeys, OpsPerSecond: rate, Earlier: sample(), Recent: sample(),
		Records: func(yield func(balancer.Record) bool) {
			for i := range uint64(modelKeys) {
				if !yield(balancer.Record{Key: keyAt(first + width/modelKeys*i), Bytes: p.bytes / modelKeys, Version: kv.Version(1)}) {
					return
				}
			}
		},
	}
}

func (c *cluster) divide(p *partition, left, right *lut.Descriptor) {
	_, whole := p.span()
	c.setView(p, left)
	_, kept := p.span()
	share := 1 - float64(kept)/float64(whole)
	half := &partition{guard: p.guard, bytes: int64(share * float64(p.bytes)), rate: share * p.rate, busyAt: c.now}
	p.bytes -= half.bytes
	p.rate -= half.rate
	c.setView(half, right)
}

func (c *cluster) absorb(p, right *partition) {
	p.bytes += right.bytes
	p.rate += right.rate
	c.setView(right, nil)
}
