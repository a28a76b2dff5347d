package rounds

import (
	"cmp"
	"slices"
)

const (
	// maxCopies bounds the open copies to a host and from one. It spreads a
	// rebuild over many hosts, and lets an urgent repair pass those that wait.
	maxCopies = 8
	// A host has room while it holds less than this share of its capacity.
	roomShare = 0.95
)

// placer chooses hosts for repairs. The table has no sizes, so it takes every
// replica to be of the mean size.
type placer struct {
	*step
	replicaBytes, meanCapacity float64
}

func newPlacer(s *step) *placer {
	var bytes, vnodes float64
	capacities := make([]float64, 0, len(s.hosts))
	for _, h := range s.hosts {
		bytes += float64(h.stats.Bytes)
		vnodes += float64(h.stats.Vnodes)
		if h.keepsReplicas() {
			capacities = append(capacities, float64(h.Capacity))
		}
	}
	return &placer{step: s, replicaBytes: bytes / max(vnodes, 1), meanCapacity: meanStated(capacities)}
}

// bytes is what a host will hold once the open plans and the drafts are done.
func (p *placer) bytes(h *host) float64 {
	return float64(h.stats.Bytes) + float64(h.gained+h.unreported)*p.replicaBytes
}

// utilisation gives each replica some weight, so that empty ones spread too.
func (p *placer) utilisation(h *host) float64 {
	nominal := float64(h.stats.Vnodes+h.gained+h.unreported) * float64(p.Table.Settings.SplitBytes) / 64
	return (p.bytes(h) + nominal) / cmp.Or(float64(h.Capacity), p.meanCapacity)
}

func (p *placer) hasRoom(h *host) bool {
	return h.Capacity == 0 || p.bytes(h)+p.replicaBytes <= roomShare*float64(h.Capacity)
}

// target returns the best host to join the replicas that stay, if there is any,
// and whether it is too busy for now. A worse zone is not taken to save a wait.
func (p *placer) target(stay, from []*host) (best *host, busy bool) {
	order := func(a, b *host) int {
		return cmp.Or(
			compareBools(!p.hasRoom(a), !p.hasRoom(b)),
			cmp.Compare(inZone(stay, a.Zone), inZone(stay, b.Zone)),
			compareBools(a.taking >= maxCopies, b.taking >= maxCopies),
			cmp.Compare(p.utilisation(a), p.utilisation(b)))
	}
	for _, h := range p.hosts {
		eligible := h.active() && !slices.Contains(stay, h) && !slices.Contains(from, h)
		if eligible && (best == nil || order(h, best) < 0) {
			best = h
		}
	}
	return best, best != nil && best.taking >= maxCopies
}
