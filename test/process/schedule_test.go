package process_test

import (
	"math/rand/v2"
	"slices"
	"syscall"
	"time"

	"github.com/caracal-kv/caracal/test/process"
)

// A fault is given all hosts in a random order, and strikes the first of them.
type fault struct {
	name   string
	strike func(hosts []*process.Host) (heal func())
}

var signalFaults = []fault{
	{"kill the first", killFirst(1)},
	{"kill the first", killFirst(1)},
	{"kill the first two", killFirst(2)},
	{"stop the first", stopFirst},
	{"stop the first", stopFirst},
	{"stop the first", stopFirst},
	{"stop the first and kill the second", func(hosts []*process.Host) func() {
		resume, restart := stopFirst(hosts), killFirst(1)(hosts[1:])
		return func() { restart(); resume() }
	}},
	{"kill all", func(hosts []*process.Host) func() { return killFirst(len(hosts))(hosts) }},
}

func killFirst(count int) func([]*process.Host) func() {
	return func(hosts []*process.Host) func() {
		for _, h := range hosts[:count] {
			h.Signal(syscall.SIGKILL)
		}
		return func() {
			for _, h := range hosts[:count] {
				h.Wait()
				h.Start()
			}
		}
	}
}

func stopFirst(hosts []*process.Host) func() {
	hosts[0].Signal(syscall.SIGSTOP)
	return func() { hosts[0].Signal(syscall.SIGCONT) }
}

// inject strikes and heals for about so long, and returns how often. It does not
// wait for health in between, so a fault often meets the repair of the last.
func (r *faultRun) inject(faults []fault, random *rand.Rand, length time.Duration) (count int) {
	// Dealing from a deck makes every kind of fault come up soon.
	deck := random.Perm(len(faults))
	for ; length > 0 && !r.t.Failed(); count++ {
		rest := time.Duration(100+random.IntN(1500)) * time.Millisecond
		hold := time.Duration(random.IntN(3000)) * time.Millisecond
		length -= rest + hold
		hosts := slices.Clone(r.cluster.Hosts)
		random.Shuffle(len(hosts), func(i, j int) { hosts[i], hosts[j] = hosts[j], hosts[i] })
		var addresses []string
		for _, h := range hosts {
			addresses = append(addresses, h.Address)
		}
		next := faults[deck[count%len(deck)]]

		time.Sleep(rest)
		r.note("for %v, %s of %v", hold, next.name, addresses)
		heal := next.strike(hosts)
		time.Sleep(hold)
		heal()
	}
	return count
}
