// Package splitqueue proposes splits of the partitions that a host leads. It is part of the server
// and no API.
package splitqueue

import (
	"bytes"
	"cmp"
	"context"
	"maps"
	"math"
	"runtime"
	"time"

	"github.com/caracal-kv/caracal/balancer"
	"github.com/caracal-kv/caracal/balancer/rounds"
	"github.com/caracal-kv/caracal/host/internal/router"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/plan"
	"github.com/caracal-kv/caracal/lut/zero"
	"github.com/caracal-kv/caracal/vnode"
)

const (
	// checkInterval is how often the partitions that have load or are too large are checked.
	checkInterval = time.Second
	// After an inspection, a partition cools down for cooldownFactor times as long as the inspection
	// took. That bounds the share of time that its scans take.
	cooldownFactor = 10
	// shortCooldown is added if the partition was under the size limit, or if its split could not be
	// recorded. In every other case checkInterval is added.
	shortCooldown  = 20 * time.Millisecond
	proposeTimeout = 3 * time.Second

	// partitionsPerCore is how finely splits for load may divide the host's load.
	partitionsPerCore = 2
)

// Queue asks the vnode policy about a partition as soon as the partition is over the limit of size or
// of load, and has the zero partition record the split. The manager then carries the split out.
type Queue struct {
	Self   kv.HostID
	Feed   *lut.Feed
	Vnodes *vnode.Set
	Router *router.Router
	Policy balancer.VnodePolicy
	// Fault is called with an error after which the host must stop.
	Fault func(error)

	cooldowns map[lut.LogID]cooldown
	// hostLoad is the operations a second of all the partitions that this host leads.
	hostLoad float64
}

// cooldown keeps a partition from being inspected again too soon.
type cooldown struct {
	epoch uint64
	until time.Time
	// fits says that the last inspection found the partition under the size limit.
	fits bool
}

// holds reports whether the cooldown still applies. A change of the descriptor ends it. So does an
// estimate well over the limit, if the partition was under the limit: overwrites can raise the
// estimate until backpressure sets in, and only an inspection corrects the estimate.
func (c cooldown) holds(epoch uint64, estimate, splitBytes int64) bool {
	outgrown := c.fits && estimate >= splitBytes*5/4
	return c.epoch == epoch && time.Now().Before(c.until) && !outgrown
}

// Run proposes splits until ctx ends.
func (q *Queue) Run(ctx context.Context) {
	q.cooldowns = map[lut.LogID]cooldown{}
	ticker := time.NewTicker(checkInterval)
	defer ticker.Stop()
	for {
		var vnodes []*vnode.Vnode
		select {
		case <-q.Vnodes.Growth():
			vnodes = q.Vnodes.TakeGrown()
		case <-ticker.C:
			q.hostLoad = q.Vnodes.OpsPerSecond()
			vnodes = q.candidates()
			maps.DeleteFunc(q.cooldowns, func(_ lut.LogID, c cooldown) bool { return time.Now().After(c.until) })
		case <-ctx.Done():
			return
		}
		for _, v := range vnodes {
			if v.Leader() == q.Self && ctx.Err() == nil {
				q.process(ctx, v)
			}
		}
	}
}

// candidates returns the vnodes that may be over a limit, each once.
func (q *Queue) candidates() []*vnode.Vnode {
	vnodes := q.Vnodes.Oversized()
	oversized := map[*vnode.Vnode]bool{}
	for _, v := range vnodes {
		oversized[v] = true
	}
	for _, v := range q.Vnodes.Loaded() {
		if !oversized[v] {
			vnodes = append(vnodes, v)
		}
	}
	return vnodes
}

// limits returns the cluster's limits, with the limit of load raised to a share of this host's load.
// Smaller partitions would spread no better over hosts or cores, and would put fewer writes in each entry.
func (q *Queue) limits(table *lut.Table) balancer.Limits {
	limits := rounds.Limits(table.Settings)
	usefulPartitions := partitionsPerCore * max(runtime.GOMAXPROCS(0), 2)
	limits.SplitLoad = max(limits.SplitLoad, math.Round(q.hostLoad/float64(usefulPartitions)))
	return limits
}

// process inspects a partition if it is over a limit, and proposes the policy's split.
func (q *Queue) process(ctx context.Context, v *vnode.Vnode) {
	table := q.Feed.Table()
	d := v.Descriptor()
	load := v.Load()
	estimate := v.Bytes()
	limits := q.limits(table)
	busy := load.OpsPerSecond > limits.SplitLoad && len(load.Earlier.Sample) > 0
	overLimit := busy || estimate > limits.SplitBytes
	if table.Paused || d.Log == lut.ZeroLog || !overLimit {
		v.SetIndivisible(false)
		return
	}
	if q.cooldowns[d.Log].holds(d.Epoch, estimate, limits.SplitBytes) {
		return
	}
	start := time.Now()
	draft, size, err := q.inspect(ctx, v, &load, table)
	if err != nil {
		if ctx.Err() == nil {
			q.Fault(err)
		}
		return
	}
	inspection := time.Since(start)
	fits := size <= limits.SplitBytes
	v.SetIndivisible(draft == nil && !fits)
	pause := checkInterval
	if draft != nil {
		if err := q.propose(ctx, draft); err != nil {
			pause = shortCooldown
		}
	} else if fits {
		pause = shortCooldown
	}
	until := time.Now().Add(cooldownFactor*inspection + pause)
	q.cooldowns[d.Log] = cooldown{epoch: d.Epoch, until: until, fits: fits}
}

func (q *Queue) propose(ctx context.Context, draft *zero.Draft) error {
	ctx, cancel := context.WithTimeout(ctx, proposeTimeout)
	defer cancel()
	_, err := q.Router.Command(ctx, zero.Command{Propose: []zero.Draft{*draft}})
	return err
}

// inspect returns the policy's split, or nil if it has none, and the partition's size.
func (q *Queue) inspect(ctx context.Context, v *vnode.Vnode, load *vnode.Load, table *lut.Table) (*zero.Draft, int64, error) {
	in := v.Inspect()
	defer in.Close()
	d := in.Descriptor
	limits := q.limits(table)
	described := rounds.Describe(table, d)
	stats := balancer.Vnode{
		Schema: described.Schema, Range: described.Range, Bytes: v.Bytes(),
		OpsPerSecond: load.OpsPerSecond, Earlier: accesses(load.Earlier), Recent: accesses(load.Recent),
	}
	var err error
	if stats.Bytes > limits.SplitBytes {
		stats.Bytes, err = v.Measure(ctx, in)
		if err != nil {
			return nil, 0, err
		}
	}
	if stats.Bytes <= limits.SplitBytes && stats.OpsPerSecond <= limits.SplitLoad {
		return nil, stats.Bytes, nil
	}
	stats.Records = func(yield func(balancer.Record) bool) {
		err = cmp.Or(err, in.Each(ctx, func(key []byte, size int64, version kv.Version) bool {
			return yield(balancer.Record{Key: key, Bytes: size, Version: version})
		}))
	}
	split, ok := q.Policy.Split(stats, limits)
	key := d.Schema().Key(split.Key)
	dividesRange := d.Range.Contains(key) && !bytes.Equal(key, d.Range.Start)
	if !ok || err != nil || !dividesRange {
		return nil, stats.Bytes, err
	}
	cut := &plan.Cut{Boundary: lut.ForSize}
	if split.ForLoad {
		cut.Boundary = lut.ForLoad
	}
	if split.LeftShare > 0 && split.LeftShare < 1 {
		cut.LeftShare = split.LeftShare
	}
	seen := &zero.Seen{Range: d.Range, Hosts: d.Hosts()}
	return &zero.Draft{Kind: plan.Split, Key: key, Seen: seen, Cut: cut, Reason: split.Reason}, stats.Bytes, nil
}

func accesses(a vnode.Accesses) balancer.Accesses {
	converted := balancer.Accesses{Sample: a.Sample, Spans: a.Spans}
	for _, hot := range a.Top {
		converted.Top = append(converted.Top, balancer.HotKey(hot))
	}
	return converted
}
