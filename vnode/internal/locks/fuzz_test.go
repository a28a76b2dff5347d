package locks

import (
	"testing"

	"github.com/caracal-kv/caracal/internal/op"
)

func FuzzStored(f *testing.F) {
	attempt := op.Attempt{Anchor: []byte("home")}
	f.Add(op.AppendRanges(new(op.Decision).Append(attempt.Append([]byte{verdictMark})), nil))
	f.Add(append([]byte{lockMark, 1, 'k'}, make([]byte, 64)...))
	f.Fuzz(func(t *testing.T, stored []byte) {
		var table Table
		if err := table.add(stored); err == nil && (table.locks == nil) == (table.verdicts == nil) {
			t.Errorf("%q is neither a lock nor a verdict", stored)
		}
	})
}
