package faults

import (
	"context"
	"math/rand/v2"
	"testing"

	"github.com/caracal-kv/caracal/kv"
)

// The paths that every protocol in the data plane must reach.
var (
	besidePaths = []string{"split a partition", "merged two partitions", "took in a partition", "a replica has been refilled"}
	besideRarer = []string{"merged cells that replicas lacked", "removed a tombstone"}
)

var (
	abdTrial = trial{
		quick: 6, rare: append(besidePaths, "a read wrote back what it found"), rarest: append(besideRarer, "a write was below the closed timestamp"),
		rules: func(*rand.Rand, int) kv.Rules { return kv.Rules{Replication: kv.ABD} },
		work:  func() workload { return newRegisters(true) },
	}
	asyncTrial = trial{
		quick: 4, rare: besidePaths, rarest: append(besideRarer, "handed hints over", "a read repaired a replica"),
		rules: asyncRules(kv.LastWriter), work: func() workload { return new(overwrites) },
	}
	siblingsTrial = trial{quick: 4, rare: besidePaths, rarest: besideRarer, rules: asyncRules(kv.KeepSiblings), work: func() workload { return new(sets) }}
	chainTrial    = trial{
		quick: 6, rare: append(besidePaths, "a replica was left out of its chain"),
		rarest: append(besideRarer, "a head passed on the writes of an earlier view", "an interrupted write was found to have been applied", "a snapshot read a replaced cell"),
		rules: func(random *rand.Rand, replicas int) kv.Rules {
			return kv.Rules{Replication: kv.Chain, Acks: pick(random, 0, 0, 0, 1, replicas)}
		},
		work: func() workload { return new(sessions) },
	}
)

func TestABDIsLinearizable(t *testing.T)             { abdTrial.run(t) }
func TestAsyncConvergesAndKeepsDeletes(t *testing.T) { asyncTrial.run(t) }
func TestAsyncLosesNoSibling(t *testing.T)           { siblingsTrial.run(t) }
func TestChainIsCausal(t *testing.T)                 { chainTrial.run(t) }

func asyncRules(conflicts kv.Conflicts) func(*rand.Rand, int) kv.Rules {
	return func(random *rand.Rand, replicas int) kv.Rules {
		return kv.Rules{Replication: kv.Async, Conflicts: conflicts, ReadQuorum: pick(random, 0, 0, 1), WriteQuorum: pick(random, 0, 0, 1, 1, replicas)}
	}
}

// weak reports whether the rules let a write be lost with a host that is given up as dead.
func weak(rules kv.Rules) bool { return rules.WriteQuorum == 1 || rules.Acks == 1 }

// fresh reports whether any read shows every acknowledged write.
func fresh(rules kv.Rules) bool {
	return rules.Replication != kv.Chain && rules.ReadQuorum != 1 && rules.WriteQuorum != 1
}

// repeat calls work until ctx ends.
func (r *run) repeat(ctx context.Context, work func(context.Context, *rand.Rand) error) {
	random := r.stream()
	r.load.Go(func() {
		for ctx.Err() == nil {
			call, cancel := context.WithTimeout(context.Background(), callTimeout)
			err := work(call, random)
			if cancel(); !tolerable(err) {
				r.T.Error(err)
				return
			}
			sleepUpTo(random, r.pauses)
		}
	})
}
