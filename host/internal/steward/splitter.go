package steward

import (
	"bytes"
	"cmp"
	"context"
	"maps"
	"math"
	"runtime"
	"slices"
	"time"

	"github.com/caracal-kv/caracal/balancer"
	"github.com/caracal-kv/caracal/balancer/rounds"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/plan"
	"github.com/caracal-kv/caracal/lut/zero"
	"github.com/caracal-kv/caracal/vnode"
)

const (
	lookInterval = time.Second
	// A partition rests after a look for this many times as long as its scans
	// took, and after a split that could not be recorded, for refusedRest besides.
	restFactor  = 10
	refusedRest = 20 * time.Millisecond

	piecesPerCore = 2
)

// splitter asks the vnode policy about the partitions that this host leads, as
// soon as one is over a limit, and has the zero partition record the splits.
type splitter struct {
	*Steward
	rests map[lut.LogID]rest
	// led is the operations a second of all that this host leads.
	led float64
}

// limits raises the limit of load to a share of the host's own. Smaller pieces would
// spread no better over hosts or cores, and would put fewer writes in each entry.
func (s *splitter) limits(table *lut.Table) balancer.Limits {
	limits := rounds.Limits(table.Settings)
	limits.SplitLoad = max(limits.SplitLoad, math.Round(s.led/float64(piecesPerCore*max(runtime.GOMAXPROCS(0), 2))))
	return limits
}

// rest keeps a partition from being looked at again too soon, unless its view changes.
type rest struct {
	epoch uint64
	until time.Time
	// fits says that the last look found it under the limit of size. Overwrites
	// can raise its estimate to where writes are held, so that ends the rest.
	fits bool
}

func (s *splitter) run(ctx context.Context) {
	ticker := time.NewTicker(lookInterval)
	defer ticker.Stop()
	for {
		var vnodes []*vnode.Vnode
		select {
		case <-s.Vnodes.Growth():
			vnodes = s.Vnodes.TakeGrown()
		case <-ticker.C:
			vnodes, s.led = slices.DeleteFunc(s.Vnodes.All(), func(v *vnode.Vnode) bool { return v.Leader() != s.Self }), 0
			for _, v := range vnodes {
				s.led += v.Load().OpsPerSecond
			}
			maps.DeleteFunc(s.rests, func(_ lut.LogID, r rest) bool { return time.Now().After(r.until) })
		case <-ctx.Done():
			return
		}
		for _, v := range vnodes {
			if v.Leader() == s.Self && ctx.Err() == nil {
				s.consider(ctx, v)
			}
		}
	}
}

func (s *splitter) consider(ctx context.Context, v *vnode.Vnode) {
	table, d, load, estimate := s.Feed.Table(), v.Descriptor(), v.Load(), v.Bytes()
	limits := s.limits(table)
	busy := load.OpsPerSecond > limits.SplitLoad && len(load.Earlier.Sample) > 0
	if table.Paused || d.Log == lut.ZeroLog || estimate <= limits.SplitBytes && !busy {
		v.SetIndivisible(false)
		return
	}
	if r := s.rests[d.Log]; r.epoch == d.Epoch && time.Now().Before(r.until) && (!r.fits || estimate < limits.SplitBytes*5/4) {
		return
	}
	start := time.Now()
	draft, size, err := s.look(ctx, v, &load, table)
	if err != nil {
		if ctx.Err() == nil {
			s.Fault(err)
		}
		return
	}
	r := rest{epoch: d.Epoch, fits: size <= limits.SplitBytes}
	pause := restFactor * time.Since(start)
	v.SetIndivisible(draft == nil && !r.fits)
	switch {
	case draft == nil && r.fits:
		pause += refusedRest
	case draft != nil && s.command(ctx, zero.Command{Propose: []zero.Draft{*draft}}) != nil:
		pause += refusedRest
	default:
		pause += lookInterval
	}
	r.until = time.Now().Add(pause)
	s.rests[d.Log] = r
}

// look returns the policy's split, if it has one, and the partition's size.
func (s *splitter) look(ctx context.Context, v *vnode.Vnode, load *vnode.Load, table *lut.Table) (*zero.Draft, int64, error) {
	in := v.Inspect()
	defer in.Close()
	d, limits := in.Descriptor, s.limits(table)
	described := rounds.Describe(table, d)
	stats := balancer.Vnode{
		Schema: described.Schema, Range: described.Range, Bytes: v.Bytes(),
		OpsPerSecond: load.OpsPerSecond, Earlier: accesses(load.Earlier), Recent: accesses(load.Recent),
	}
	var err error
	if stats.Bytes > limits.SplitBytes {
		if stats.Bytes, err = v.Measure(ctx, in); err != nil {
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
	split, ok := s.Policies.Vnode.Split(stats, limits)
	key := d.Schema().Key(split.Key)
	if !ok || err != nil || !d.Range.Contains(key) || bytes.Equal(key, d.Range.Start) {
		return nil, stats.Bytes, err
	}
	cut := &plan.Cut{Boundary: lut.ForSize}
	if split.ForLoad {
		cut.Boundary = lut.ForLoad
	}
	if split.LeftShare > 0 && split.LeftShare < 1 {
		cut.LeftShare = split.LeftShare
	}
	return &zero.Draft{Kind: plan.Split, Key: key, Seen: &zero.Seen{Range: d.Range, Hosts: d.Hosts()}, Cut: cut, Reason: split.Reason}, stats.Bytes, nil
}

func accesses(a vnode.Accesses) balancer.Accesses {
	converted := balancer.Accesses{Sample: a.Sample}
	for _, hot := range a.Top {
		converted.Top = append(converted.Top, balancer.HotKey(hot))
	}
	return converted
}
