package lut

import (
	"slices"

	"github.com/caracal-kv/caracal/kv"
)

// A replica in memory forgets its votes with its records, so it must never come back.
// Its Member names the boot of its host, and a host makes it in no other. That needs
// no write to disk, and lets any table prove a member gone for good.

// IncarnationFor returns the Boot of a new member of d on a host.
func (t *Table) IncarnationFor(d *Descriptor, id kv.HostID) uint64 {
	if !d.InMemory {
		return 0
	}
	host, _ := t.Host(id)
	return host.Incarnation
}

// LostState reports whether a member of d has gone with its host's memory. If so, it
// is so in every later table.
func (t *Table) LostState(d *Descriptor, m Member) bool {
	return t.IncarnationFor(d, m.Host) > m.Incarnation
}

// AnyLostState reports whether some member of d is Forgotten.
func (t *Table) AnyLostState(d *Descriptor) bool {
	return slices.ContainsFunc(d.Members, func(m Member) bool { return t.LostState(d, m) })
}

// Gone reports whether a member in memory is Forgotten, or on a host that has been removed.
func (t *Table) Gone(d *Descriptor, m Member) bool {
	host, _ := t.Host(m.Host)
	return t.LostState(d, m) || d.InMemory && host.State == Removed
}

// Stranded reports whether so many members are Gone that the view can decide nothing.
func (t *Table) Stranded(d *Descriptor) bool {
	return !d.Quorum(func(m Member) bool { return !t.Gone(d, m) })
}

// RestartedSince returns the hosts that are in a later boot than an older table has.
func (t *Table) RestartedSince(older *Table) (ids []kv.HostID) {
	for _, host := range t.hosts {
		if was, _ := older.Host(host.ID); host.Incarnation > was.Incarnation {
			ids = append(ids, host.ID)
		}
	}
	return ids
}
