package faults

import (
	"context"
	"slices"
	"time"

	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/test/cluster"
)

// faults is drawn from evenly. The first victim of a round leads a busy partition.
var faults = []func(r *run, victim *cluster.Machine){
	func(_ *run, victim *cluster.Machine) { victim.Kill() },
	func(_ *run, victim *cluster.Machine) { victim.PowerOff() },
	(*run).stopGently,
	(*run).powerOffAll,
	(*run).tearLogs,
	(*run).tearLogs,
	(*run).failDisks,
	(*run).stallDisk,
	(*run).pause,
	(*run).cutOneWay,
	(*run).cutFromHosts,
	(*run).cutFromHosts,
	(*run).loseReplies,
	(*run).meddle,
	(*run).splitUnderFire,
	(*run).splitUnderFire,
	(*run).stepClock,
}

// restarts are those that restart one host at the most.
var restarts = []func(r *run, victim *cluster.Machine){faults[0], faults[1], (*run).stopGently, (*run).splitUnderFire}

// harmless are those that restart no host.
var harmless = []func(r *run, victim *cluster.Machine){
	(*run).stallDisk, (*run).pause, (*run).cutOneWay, (*run).cutFromHosts, (*run).loseReplies, (*run).meddle, (*run).stepClock,
}

// strike brings one round's faults.
func (r *run) strike() {
	first, second := faults, faults
	if r.spares() {
		r.awaitRefills()
		first, second = slices.Concat(harmless, restarts, restarts), harmless
	}
	if r.trial.ownFault != nil && r.random.IntN(2) == 0 {
		r.trial.ownFault(r)
	} else {
		pick(r.random, first...)(r, r.Leader(r.schema, pick(r.random, sharedKeys...)))
	}
	// A link that is left out of a chain counts as lost, as does one that forgets.
	if r.random.IntN(2) == 1 && (!r.spares() || r.rules.Replication != kv.Chain) {
		pick(r.random, second...)(r, r.anyMachine())
	}
}

func (r *run) running() []*cluster.Machine {
	return slices.DeleteFunc(slices.Clone(r.Machines), func(m *cluster.Machine) bool { return !m.Running() })
}

func (r *run) anyMachine() *cluster.Machine {
	return pick(r.random, slices.DeleteFunc(slices.Clone(r.Machines), func(m *cluster.Machine) bool { return r.removed[m] })...)
}

// oneOrAll returns the victim or every machine, as far as they run. It ends the
// stalls, so that what follows reaches their disks.
func (r *run) oneOrAll(victim *cluster.Machine) []*cluster.Machine {
	r.release()
	all := r.random.IntN(2) == 0
	return slices.DeleteFunc(r.running(), func(m *cluster.Machine) bool { return !all && m != victim })
}

func (r *run) stopGently(victim *cluster.Machine) {
	if r.release(); victim.Running() {
		victim.Stop()
	}
}

func (r *run) powerOffAll(*cluster.Machine) {
	for _, m := range r.Machines {
		m.PowerOff()
	}
}

func (r *run) tearLogs(victim *cluster.Machine) {
	r.Tear(r.oneOrAll(victim), 50*time.Millisecond+r.upTo(200*time.Millisecond), r.random)
}

func (r *run) failDisks(victim *cluster.Machine) {
	machines := r.oneOrAll(victim)
	for _, m := range machines {
		r.Notef("fail the disk of %s", m.Name)
		m.Disk.FailSyncs()
	}
	time.Sleep(300 * time.Millisecond)
	for _, m := range machines {
		m.PowerOffFaulty()
	}
}

func (r *run) stallDisk(victim *cluster.Machine) {
	r.Notef("stall the disk of %s", victim.Name)
	r.releases = append(r.releases, victim.Disk.HoldSyncs())
}

// pause holds all that goes in and out of a host, and delivers it when the round
// ends. Only its timers run on, which is what the real processes are for.
func (r *run) pause(victim *cluster.Machine) {
	r.Notef("isolate %s", victim.Name)
	if r.Network.Isolate(victim.Name); r.random.IntN(2) == 0 {
		r.stallDisk(victim)
	}
}

func (r *run) cutOneWay(victim *cluster.Machine) {
	from, to := r.anyMachine().Name, victim.Name
	if r.random.IntN(2) == 0 {
		from, to = to, from
	}
	if from != to {
		r.Notef("cut %s off from %s", from, to)
		r.Network.Cut(from, to)
	}
}

// cutFromHosts leaves the victim its clients. A reset lets the others notice first.
func (r *run) cutFromHosts(victim *cluster.Machine) {
	reset := r.random.IntN(3) > 0
	r.Notef("cut %s off from the hosts, with reset %v", victim.Name, reset)
	for _, m := range r.Machines {
		if m != victim {
			if r.Network.Cut(victim.Name, m.Name); reset {
				r.Network.Reset(victim.Name, m.Name)
			}
		}
	}
}

// loseReplies breaks connections again and again, with requests under way.
func (r *run) loseReplies(*cluster.Machine) {
	r.Notef("reset the clients' connections")
	for range 6 {
		for _, m := range r.Machines {
			for _, name := range r.ClientNames() {
				r.Network.Reset(m.Name, name)
			}
		}
		time.Sleep(150*time.Millisecond + r.upTo(100*time.Millisecond))
	}
}

func (r *run) meddle(*cluster.Machine) {
	percent := pick(r.random, 2, 10, 25)
	r.Notef("meddle with %d%% of messages", percent)
	r.Meddle(percent)
}

// splitUnderFire has entries follow a split closely, and then takes their leader away.
func (r *run) splitUnderFire(*cluster.Machine) {
	r.heal()
	key := ledgerKeys.Start
	leader := r.Leader(r.schema, string(key))
	r.Notef("split under fire, led by %s", leader.Name)
	_ = r.schema.Merge(r.Within(time.Second), key)
	ctx := r.Within(600 * time.Millisecond)
	written, stop := context.WithCancel(ctx)
	defer stop()
	for range 4 {
		r.load.Go(func() {
			for written.Err() == nil {
				_ = r.ledger.add(context.Background(), r.schema, 10*time.Second, 0)
			}
		})
	}
	r.load.Go(func() { _ = r.schema.Split(ctx, key) })
	for splits := r.Logged("split a partition"); ctx.Err() == nil; time.Sleep(time.Millisecond) {
		if r.Logged("split a partition") > splits {
			leader.PowerOff()
			return
		}
	}
}

func (r *run) stepClock(victim *cluster.Machine) {
	step := pick(r.random, time.Second, 20*time.Minute, 30*time.Hour) * pick[time.Duration](r.random, -1, 1)
	r.Notef("step the clock of %s by %v", victim.Name, step)
	victim.Clock.Step(step)
}

func (r *run) release() {
	for _, release := range r.releases {
		release()
	}
	r.releases = nil
}

func (r *run) heal() {
	r.Notef("heal")
	r.release()
	r.Meddle(0)
	r.Network.Heal()
	for _, m := range r.Machines {
		if !m.Running() && !r.removed[m] {
			m.Start()
		}
	}
}
