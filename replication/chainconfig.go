package replication

import (
	"slices"

	"github.com/caracal-kv/caracal/kv"
)

// ChainConfig says which voters form the chain, and in what order. Package chain explains
// how it changes. It is defined here because it is stored with the view, and because the
// vnode applies it in splits and merges.
type ChainConfig struct {
	// Hosts lists the chain from head to tail, followed by the reserve. It is empty until
	// the first review. From then on, a voter that is not listed drops its queue and counts
	// as backfilling.
	Hosts []kv.HostID
	// Acks is how many hosts hold a write before it is acknowledged.
	Acks int
	// Spare is how many hosts can be lost without losing an acknowledged write.
	Spare int
	// Reserve is how many of the last Hosts are in reserve: they take no part, but keep
	// their queues. They can rejoin without a backfill, because no write becomes stable
	// while there is a reserve.
	Reserve int
}

// Active returns the hosts that form the chain, from head to tail.
func (c *ChainConfig) Active() []kv.HostID { return c.Hosts[:len(c.Hosts)-c.Reserve] }

// Excludes reports whether a host has been left out of both the chain and the reserve.
func (c *ChainConfig) Excludes(host kv.HostID) bool {
	return len(c.Hosts) > 0 && !slices.Contains(c.Hosts, host)
}

// Fragile reports whether the configuration is provisional: it has a reserve, or it can
// spare fewer hosts than it will once the writes of earlier views have passed down the chain.
func (c *ChainConfig) Fragile() bool { return c.Reserve > 0 || c.Spare < min(c.Acks, len(c.Hosts))-1 }

// MayJoin reports whether this partition may absorb its right neighbour, whose voters are
// all in sync. It may not if it excludes a host of the neighbour's chain. Keeping that host
// out would cost the right half a copy. Letting it back in is unsafe too: if the host skipped
// to the merge by a Raft snapshot, it would not know that it must backfill.
func (c *ChainConfig) MayJoin(right ChainConfig) bool {
	return !slices.ContainsFunc(right.Hosts, c.Excludes)
}

// Join returns the configuration after a merge that MayJoin allows.
func (c *ChainConfig) Join(right ChainConfig) ChainConfig {
	joined := ChainConfig{Hosts: c.Hosts, Acks: max(c.Acks, right.Acks), Spare: min(c.Spare, right.Spare)}
	if len(c.Hosts) == 0 {
		joined.Hosts = right.Hosts
	}
	return joined
}
