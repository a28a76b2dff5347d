package history

import (
	"fmt"
	"maps"
	"slices"

	"github.com/anishathalye/porcupine"

	"github.com/caracal-kv/caracal/kv"
)

type kind string

const (
	get          kind = "get"
	put          kind = "put"
	putIfAbsent  kind = "put if absent"
	putIfVersion kind = "put if version"
	remove       kind = "delete"
	incr         kind = "incr"
)

// These are drawn from evenly.
var (
	kinds      = []kind{get, get, get, get, put, put, putIfAbsent, putIfVersion, putIfVersion, remove, incr, incr}
	plainKinds = []kind{get, get, get, put, put, remove}
)

type input struct {
	kind    kind
	key     string
	value   int64
	version kv.Version
}

type output struct {
	unknown, failed bool
	found           bool
	value           int64
	version         kv.Version
}

// register is one key as a single machine would hold it.
type register struct {
	found bool
	value int64
	// version is the highest that the key is known to have had. It is that of
	// the record unless hidden is set: then nobody has seen the record's own.
	version kv.Version
	hidden  bool
}

func (r register) at(version kv.Version) bool { return r.found && !r.hidden && r.version == version }

// allows reports whether a put's condition holds. A caller names only versions that it
// has seen, so never a hidden one.
func (r register) allows(in input) bool {
	return in.kind == put || in.kind == putIfAbsent && !r.found || in.kind == putIfVersion && r.at(in.version)
}

// written returns the register after a write, whose version must be the highest yet.
func (r register) written(value int64, version kv.Version) (bool, register) {
	if version == 0 {
		return true, register{found: true, value: value, version: r.version, hidden: true}
	}
	return version > r.version, register{found: true, value: value, version: version}
}

// step needs no case for a write of unknown outcome that was never applied: it
// never returns, so it can take its place after all the others.
func (r register) step(in input, out output) (bool, register) {
	switch in.kind {
	case get:
		if r.hidden && out.found {
			ok, seen := r.written(r.value, out.version)
			return ok && out.value == r.value, seen
		}
		return out.found == r.found && (!r.found || out.value == r.value && out.version == r.version), r
	case remove:
		return out.unknown || out.found == r.found, register{version: r.version}
	case incr:
		ok, next := r.written(r.value+1, 0)
		return ok && (out.unknown || out.value == next.value), next
	default:
		if !r.allows(in) {
			return out.unknown || out.failed, r
		}
		ok, next := r.written(in.value, out.version)
		return ok && !out.failed, next
	}
}

var model = porcupine.Model{
	Partition: func(operations []porcupine.Operation) [][]porcupine.Operation {
		byKey := map[string][]porcupine.Operation{}
		for _, operation := range operations {
			key := operation.Input.(input).key
			byKey[key] = append(byKey[key], operation)
		}
		return slices.Collect(maps.Values(byKey))
	},
	Init:              func() any { return register{} },
	Step:              func(state, in, out any) (bool, any) { return state.(register).step(in.(input), out.(output)) },
	DescribeOperation: func(in, out any) string { return fmt.Sprintf("%v → %+v", in, out) },
}
