package history

import (
	"math"
	"testing"

	"github.com/anishathalye/porcupine"

	"github.com/caracal-kv/caracal/kv"
)

type step struct {
	in  input
	out output
}

func TestTheModelTellsGoodHistoriesFromBad(t *testing.T) {
	put7 := step{input{kind: put, value: 7}, output{version: 10}}
	read := func(value int64, version uint64) step {
		return step{input{kind: get}, output{found: true, value: value, version: kv.Version(version)}}
	}
	maybe := func(k kind) step { return step{input{kind: k, value: 9}, output{unknown: true}} }
	for name, test := range map[string]struct {
		steps []step
		good  bool
	}{
		"a read of a write":             {[]step{put7, read(7, 10)}, true},
		"an unknown write that shows":   {[]step{put7, maybe(put), read(7, 10), read(9, 11)}, true},
		"an unknown write that doesn't": {[]step{put7, maybe(put), read(7, 10)}, true},
		"a lost write":                  {[]step{put7, {input{kind: get}, output{}}}, false},
		"a stale read":                  {[]step{put7, {input{kind: put, value: 8}, output{version: 11}}, read(7, 10)}, false},
		"a write that comes and goes":   {[]step{put7, maybe(put), read(9, 11), read(7, 10)}, false},
		"an increment applied twice":    {[]step{put7, maybe(incr), read(9, 12)}, false},
		"a version that falls":          {[]step{put7, {input{kind: remove}, output{found: true}}, {input{kind: put}, output{version: 9}}}, false},
		"a condition wrongly met":       {[]step{put7, {input{kind: putIfVersion, version: 9}, output{version: 11}}}, false},
		"a condition wrongly failed":    {[]step{put7, {input{kind: putIfVersion, version: 10}, output{failed: true}}}, false},
		"two puts if absent":            {[]step{put7, {input{kind: putIfAbsent}, output{version: 11}}}, false},
	} {
		var operations []porcupine.Operation
		for i, s := range test.steps {
			operation := porcupine.Operation{Input: s.in, Output: s.out, Call: int64(2 * i), Return: int64(2*i + 1)}
			if s.out.unknown {
				operation.Return = math.MaxInt64
			}
			operations = append(operations, operation)
		}
		if got := porcupine.CheckOperations(model, operations); got != test.good {
			t.Errorf("%s: accepted is %v", name, got)
		}
	}
}
