package lut

import (
	"slices"

	"github.com/caracal-kv/caracal/kv"
)

// When a host restarts, its in-memory replicas lose their Raft votes along with their records,
// so they must never take part again. An in-memory Member therefore records the incarnation of
// its host, a number that rises with each start, and the host creates the replica only in that
// incarnation. This needs no write to disk for the replica, and any table that shows a later
// incarnation proves that the member has lost its state.

// IncarnationFor returns the Incarnation for a new member of d on a host. It is zero on disk.
func (t *Table) IncarnationFor(d *Descriptor, id kv.HostID) uint64 {
	if !d.InMemory {
		return 0
	}
	host, _ := t.Host(id)
	return host.Incarnation
}

// LostState reports whether a member of d was in memory on a host that has since restarted.
// Once that is true, it is true in every later table.
func (t *Table) LostState(d *Descriptor, m Member) bool {
	return t.IncarnationFor(d, m.Host) > m.Incarnation
}

// AnyLostState reports whether some member of d has lost its state.
func (t *Table) AnyLostState(d *Descriptor) bool {
	return slices.ContainsFunc(d.Members, func(m Member) bool { return t.LostState(d, m) })
}

// Gone reports whether an in-memory member has lost its state, or is on a host that has been removed.
func (t *Table) Gone(d *Descriptor, m Member) bool {
	host, _ := t.Host(m.Host)
	return t.LostState(d, m) || d.InMemory && host.State == Removed
}

// Stranded reports whether so many members are Gone that the rest are no quorum.
func (t *Table) Stranded(d *Descriptor) bool {
	return !d.Quorum(func(m Member) bool { return !t.Gone(d, m) })
}

// RestartedSince returns the hosts whose incarnation is higher than in an older table.
func (t *Table) RestartedSince(older *Table) (ids []kv.HostID) {
	for _, host := range t.hosts {
		if was, _ := older.Host(host.ID); host.Incarnation > was.Incarnation {
			ids = append(ids, host.ID)
		}
	}
	return ids
}
