package rounds

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

// repairedHosts returns better hosts for a partition, or nil if there are none now. If
// that is only because hosts are busy copying, later is set.
func (p *placer) repairedHosts(ids []kv.HostID, want int) (to []kv.HostID, reason string, later bool) {
	from := p.hostsOf(ids)
	canSend := p.source(ids).giving < maxCopies
	hosts := slices.DeleteFunc(slices.Clone(from), func(h *host) bool { return !h.keepsReplicas() })
	for len(hosts) > want {
		hosts = p.withoutWorst(hosts)
	}
	for len(hosts) < want {
		if !canSend {
			return nil, "", true
		}
		target, busy := p.target(hosts, from)
		if busy {
			return nil, "", true
		}
		if target == nil {
			break
		}
		hosts = append(hosts, target)
	}
	// With nowhere else to go, a replica on a draining or dead host is kept: the host may come back.
	for _, dead := range []bool{false, true} {
		for _, h := range from {
			drainingOrDead := !h.keepsReplicas() && h.State != lut.Removed
			if len(hosts) < want && drainingOrDead && h.Dead == dead {
				hosts = append(hosts, h)
			}
		}
	}
	if len(hosts) != len(from) || slices.ContainsFunc(hosts, func(h *host) bool { return !slices.Contains(from, h) }) {
		reason = repairReason(from, hosts, want)
	} else {
		hosts, reason, later = p.spread(from, canSend)
		if hosts == nil {
			return nil, "", later
		}
	}
	if count(hosts, (*host).live) <= len(hosts)/2 {
		return nil, "", false
	}
	return leaderFirst(hosts, from[0]), reason, false
}

// spread moves one of the replicas that share a zone to a zone that has none.
func (p *placer) spread(from []*host, canSend bool) (hosts []*host, reason string, later bool) {
	if p.Table.Paused || countZones(from) == len(from) || count(from, (*host).active) < len(from) {
		return nil, "", false
	}
	hosts = p.withoutWorst(from)
	target, busy := p.target(hosts, from)
	if target == nil || inZone(from, target.Zone) > 0 || !p.hasRoom(target) {
		return nil, "", false
	}
	if busy || !canSend {
		return nil, "", true
	}
	zone := lost(from, hosts)[0].Zone
	return append(hosts, target), fmt.Sprintf("%d of its %d replicas are in zone %q, and none in zone %q", inZone(from, zone), len(from), zone, target.Zone), false
}

// withoutWorst drops the replica that is least worth keeping.
func (p *placer) withoutWorst(hosts []*host) []*host {
	worst := slices.MaxFunc(hosts, func(a, b *host) int {
		return cmp.Or(
			compareBools(a.silent, b.silent),
			cmp.Compare(inZone(hosts, a.Zone), inZone(hosts, b.Zone)),
			cmp.Compare(p.utilisation(a), p.utilisation(b)),
			compareBools(a != hosts[0], b != hosts[0]))
	})
	return slices.DeleteFunc(slices.Clone(hosts), func(h *host) bool { return h == worst })
}

// leaderFirst keeps the old leader if it stays, and else takes the host that leads least.
func leaderFirst(hosts []*host, leader *host) []kv.HostID {
	if !slices.Contains(hosts, leader) {
		leader = slices.MinFunc(hosts, func(a, b *host) int {
			return cmp.Or(compareBools(!a.active(), !b.active()), cmp.Compare(a.stats.Leaders+a.led, b.stats.Leaders+b.led))
		})
	}
	ids := []kv.HostID{leader.ID}
	for _, h := range hosts {
		if h != leader {
			ids = append(ids, h.ID)
		}
	}
	return ids
}

// repairReason says why a partition must move from some hosts to others.
func repairReason(from, to []*host, want int) string {
	live := fmt.Sprintf("%d of its %d replicas are up", count(from, (*host).live), len(from))
	for _, h := range lost(from, to) {
		switch {
		case h.State == lut.Removed:
			return fmt.Sprintf("host %d has been removed, and %s", h.ID, live)
		case h.Dead:
			return fmt.Sprintf("host %d is dead, and %s", h.ID, live)
		case h.State == lut.Draining:
			return fmt.Sprintf("host %d is draining, and %s", h.ID, live)
		}
	}
	return fmt.Sprintf("it should have %d replicas, and has %d", want, len(from))
}

// lost returns the hosts of from that are not in to.
func lost(from, to []*host) []*host {
	return slices.DeleteFunc(slices.Clone(from), func(h *host) bool { return slices.Contains(to, h) })
}

func compareBools(a, b bool) int {
	switch {
	case a == b:
		return 0
	case a:
		return 1
	default:
		return -1
	}
}
