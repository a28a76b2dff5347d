// Package steward looks after one host's part in balancing: it writes the host's
// statistics, runs the vnode and host policies, and clears away the replicas
// that plans have left behind. It is part of the server and no API.
package steward

import (
	"context"
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/caracal-kv/caracal/balancer"
	"github.com/caracal-kv/caracal/balancer/rounds"
	"github.com/caracal-kv/caracal/host/internal/router"
	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/zero"
	"github.com/caracal-kv/caracal/vnode"
)

const (
	// tryTimeout bounds one try of a call to the zero partition.
	tryTimeout = 3 * time.Second
	retryPause = 250 * time.Millisecond
	// Leftovers are looked for at most this often, and a suspect that was not
	// one is looked at again after the longer time.
	clearInterval = 200 * time.Millisecond
	clearAgain    = time.Second
	maxOffered    = 256

	// MoveAny asks a host which of its partitions had best go elsewhere.
	MoveAny = wire.Method[balancer.Want, []balancer.Partition](wire.KindMoveAny)
)

// Steward is one host's steward.
type Steward struct {
	Self     kv.HostID
	Feed     *lut.Feed
	Vnodes   *vnode.Set
	Router   *router.Router
	Policies balancer.Policies
	// Fault is told of an error after which the host must stop.
	Fault func(error)
}

// Serve adds the handler through which the manager asks this host.
func (s *Steward) Serve(handlers wire.Handlers) { MoveAny.Handle(handlers, s.moveAny) }

// Run works until ctx ends.
func (s *Steward) Run(ctx context.Context) {
	var running sync.WaitGroup
	running.Go(func() { s.beat(ctx) })
	running.Go(func() { s.clearLeftovers(ctx) })
	running.Go(func() { s.thawForgotten(ctx) })
	running.Go(func() { s.reportStranded(ctx) })
	(&splitter{Steward: s, rests: map[lut.LogID]rest{}}).run(ctx)
	running.Wait()
}

func (s *Steward) command(ctx context.Context, command zero.Command) error {
	ctx, cancel := context.WithTimeout(ctx, tryTimeout)
	defer cancel()
	_, err := s.Router.Command(ctx, command)
	return err
}

// held returns the vnodes of users' schemas that table gives this host.
func (s *Steward) held(table *lut.Table) []*vnode.Vnode {
	return slices.DeleteFunc(s.Vnodes.Within(kv.Range{Start: lut.ZeroRange().End}), func(v *vnode.Vnode) bool { return !s.Vnodes.Listed(table, v) })
}

// beat writes the host's statistics, which also shows that it is alive.
func (s *Steward) beat(ctx context.Context) {
	for ctx.Err() == nil {
		table := s.Feed.Table()
		stats := zero.Stats{Host: s.Self, Cores: runtime.GOMAXPROCS(0)}
		for _, v := range s.held(table) {
			stats.Vnodes, stats.Bytes = stats.Vnodes+1, stats.Bytes+v.SureBytes()
			if v.Leader() == s.Self {
				stats.Leaders, stats.OpsPerSecond = stats.Leaders+1, stats.OpsPerSecond+v.Load().OpsPerSecond
			}
		}
		pause := rounds.BeatInterval(table.Settings)
		if s.command(ctx, zero.Command{Stats: &stats}) != nil {
			pause = min(pause, retryPause)
		}
		wait, cancel := context.WithTimeout(ctx, pause)
		_, _ = s.Feed.Wait(wait, func(t *lut.Table) bool { return t.Settings != table.Settings })
		cancel()
	}
}

func (s *Steward) moveAny(_ context.Context, want balancer.Want) ([]balancer.Partition, error) {
	table := s.Feed.Table()
	var partitions []balancer.Partition
	for _, v := range s.held(table) {
		if d := v.Descriptor(); d.Steady() {
			p, load := rounds.Describe(table, d), v.Load()
			p.Bytes, p.OpsPerSecond, p.Quiet = v.SureBytes(), load.OpsPerSecond, load.Quiet
			partitions = append(partitions, p)
		}
	}
	offered := s.Policies.Host.MoveAny(s.Self, partitions, want)
	return offered[:min(len(offered), maxOffered)], nil
}

// clearLeftovers destroys the replicas that have been removed or merged away.
// Nothing else tells them: their partitions have stopped talking to them. The
// table only raises the suspicion, and a committed descriptor is the proof.
func (s *Steward) clearLeftovers(ctx context.Context) {
	var version uint64
	var looked time.Time
	left := false
	pace.Every(ctx, clearInterval, func() {
		table := s.Feed.Table()
		if again := left && time.Since(looked) > clearAgain; table.Version == version && !again && !s.Vnodes.MayHaveLeftovers() {
			return
		}
		version, looked, left = table.Version, time.Now(), false
		for _, v := range s.Vnodes.Suspects() {
			destroyed, err := s.clear(ctx, v)
			if left = left || !destroyed; err != nil {
				return
			}
		}
	})
}

func (s *Steward) clear(ctx context.Context, v *vnode.Vnode) (destroyed bool, err error) {
	ctx, cancel := context.WithTimeout(ctx, tryTimeout)
	defer cancel()
	d := v.Descriptor()
	answer, err := s.Router.Query(ctx, zero.Query{Descriptors: &kv.Range{Start: d.Range.Start, End: kv.After(d.Range.Start)}, PlansIn: &d.Range})
	return err == nil && len(answer.Descriptors) > 0 && !answer.Awaits(s.Self, d.Log) && s.Vnodes.DestroyIfObsolete(v, &answer.Descriptors[0]), err
}
