// Package bootstrap forms a cluster, as section 3.6.1 of the thesis describes,
// and lets hosts join one. It is part of the server and no API.
//
// A newcomer is a host that is not yet a member. It sends its Request again and again, which
// also shows that it is alive. The Server goes through these steps:
//
//  1. It collects hosts until it has enough. Those hosts are the boot set.
//  2. It answers them with a seed, from which each can derive the first lookup table.
//  3. It waits until every host of the boot set that is still alive holds that seed. If too few
//     are alive for the first partitions to have majorities, it returns to step 1.
//  4. It has the seed stored, and then answers Boot, which tells the hosts to start.
//
// A host that comes too late for the boot set waits, and then joins the running cluster.
//
// Nothing is stored until the server decides to boot, and the server stores
// that decision before it tells anyone. So any host may die at any step: before
// the decision the others start again with another seed, and after it there is
// one cluster, which the dead host enters when it returns.
//
// The seed has the highest level that all hosts of the boot set can run.
//
// Server and Newcomer are step machines, with no clock, socket or goroutine.
package bootstrap

import (
	"time"

	"github.com/caracal-kv/caracal/internal/level"
	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/zero"
)

// TickInterval is how often a newcomer asks, and a server is ticked.
const TickInterval = 200 * time.Millisecond

// Enrol is the one call that a newcomer makes.
const Enrol = wire.Method[Request, Answer](wire.KindEnrol)

// Request asks for a place in the cluster.
type Request struct {
	// Host describes the newcomer, without an id.
	Host lut.Host
	// Ready is the cluster of the seed that the newcomer holds, if it holds one.
	Ready string
	// Highest is the highest level that the newcomer's build can run.
	Highest level.Level `msgpack:",omitempty"`
}

// Instruction is what an Answer tells a newcomer to do. The numbers are sent.
type Instruction uint8

// The instructions.
const (
	// Elsewhere comes from a host that is neither a server nor a member.
	Elsewhere Instruction = 0
	Wait      Instruction = 1
	TakeSeed  Instruction = 2
	// Boot says to start from the seed that the newcomer holds.
	Boot Instruction = 3
	// Joined says that a running cluster has taken the newcomer in.
	Joined Instruction = 4
)

// Answer answers a Request.
type Answer struct {
	Instruction Instruction `msgpack:"Verdict"`
	// Have and Want count hosts, for Wait.
	Have, Want int
	// Seed comes with TakeSeed.
	Seed *zero.Seed
	// Cluster comes with Boot and Joined, and Host with Joined.
	Cluster string
	Host    kv.HostID
}

// Place is a newcomer's place in a cluster.
type Place struct {
	Cluster string
	Host    kv.HostID
	// Seed is set for a host of the boot set. Any other host fetches the table.
	Seed *zero.Seed
}

func placeIn(seed *zero.Seed, nonce lut.Nonce) *Place {
	for _, host := range seed.Hosts {
		if host.Nonce == nonce {
			return &Place{Cluster: seed.Cluster, Host: host.ID, Seed: seed}
		}
	}
	return nil
}
