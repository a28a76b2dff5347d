package async

import (
	"cmp"
	"slices"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/replication"
)

// contextFormat is the first byte of an encoded vector. It is stored, and sent to clients.
const contextFormat = 1

// A dot identifies one write of a key: the actor that coordinated the write, and a count that
// follows the actor's clock.
//
// An actor is one load of a replica (replication.View.LoadID), so an actor never forgets a dot
// that it has issued. A host could not serve as the actor: it may forget a dot in a crash, or
// when the replica moves away and back, and its next dot would then cover a write it had not seen.
type dot struct {
	actor uint64
	count kv.Version
}

// allActors is the actor of a special dot, which covers every actor's dots up to a view's GC
// threshold. It replaces their entries, which keeps vectors from growing with each restart.
const allActors = 0

// actorOf returns this replica's actor. It is odd, and so never equals allActors.
func actorOf(view *replication.View) uint64 { return view.LoadID>>15 | 1 }

// A vector is a version vector: the latest dot seen of each actor, sorted by actor. Replicas
// exchange whole cells, so whoever has seen a dot has also seen that actor's earlier dots.
type vector []dot

// covers reports whether the vector has seen a dot, or the dot is at or below its threshold.
func (v vector) covers(d dot) bool { return d.count <= v.threshold() || v.saw(d) }

// saw reports whether the vector has an entry of the dot's actor that includes the dot. Unlike
// covers, it is false for a write that was lost before the threshold passed it.
func (v vector) saw(d dot) bool {
	return slices.ContainsFunc(v, func(seen dot) bool { return seen.actor == d.actor && seen.count >= d.count })
}

// threshold returns the count of the allActors entry, or zero.
func (v vector) threshold() kv.Version {
	if len(v) == 0 || v[0].actor != allActors {
		return 0
	}
	return v[0].count
}

// join returns a vector that covers everything that v or o covers, with no redundant entry.
func (v vector) join(o vector) vector {
	all := slices.Concat(v, o)
	slices.SortFunc(all, func(a, b dot) int { return cmp.Or(cmp.Compare(a.actor, b.actor), cmp.Compare(b.count, a.count)) })
	all = slices.CompactFunc(all, func(a, b dot) bool { return a.actor == b.actor })
	threshold := all.threshold()
	return slices.DeleteFunc(all, func(d dot) bool { return d.count == 0 || d.actor != allActors && d.count <= threshold })
}

func (v vector) highest() (count kv.Version) {
	for _, d := range v {
		count = max(count, d.count)
	}
	return count
}

func (d dot) append(b []byte) []byte {
	b = codec.AppendUint(b, d.actor)
	return codec.AppendUint(b, uint64(d.count))
}

func readDot(r *codec.Reader) dot { return dot{actor: r.Uint(), count: kv.Version(r.Uint())} }

func (v vector) append(b []byte) []byte {
	b = append(b, contextFormat)
	b = codec.AppendUint(b, uint64(len(v)))
	for _, d := range v {
		b = d.append(b)
	}
	return b
}

func readVector(r *codec.Reader) vector {
	if r.Byte() != contextFormat {
		r.Fail()
	}
	v := make(vector, r.Count(2))
	for i := range v {
		v[i] = readDot(r)
	}
	return v
}
