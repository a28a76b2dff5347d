package chain

import (
	"bytes"
	"slices"

	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/replication"
)

// A link keeps replaced cells for historyTicks after a read has asked for an old version, and
// at most historyBytes of them. Without such reads it keeps none, so writes do not pay for it.
const (
	historyTicks = 50
	historyBytes = 1 << 20
)

// replaced is a cell that was its key's newest from its own version until just before until.
type replaced struct {
	replication.Item
	until kv.Version
}

// findReplaced returns the index in the history of a key's cell as of a version, or -1.
func (l *link) findReplaced(key []byte, asOf kv.Version) int {
	return slices.IndexFunc(l.history, func(r replaced) bool {
		return r.Version <= asOf && asOf < r.until && bytes.Equal(r.Key, key)
	})
}

// keepReplaced adds the cell that next is about to replace to the history, if one is kept.
func (l *link) keepReplaced(next *replication.Item) {
	if l.historyTicksLeft == 0 {
		return
	}
	old := replaced{Item: replication.Item{Key: bytes.Clone(next.Key), Cell: l.env.Get(next.Key)}, until: next.Version}
	l.history = append(l.history, old)
	l.historySize += old.Size()
	for l.historySize > historyBytes {
		l.historySize -= l.history[0].Size()
		l.history[0] = replaced{} // lets the value be freed
		l.history = l.history[1:]
	}
}

// ageHistory counts a tick, and drops the history once no read has needed it for historyTicks.
func (l *link) ageHistory() {
	l.historyTicksLeft = max(l.historyTicksLeft-1, 0)
	if l.historyTicksLeft == 0 {
		l.history = nil
		l.historySize = 0
	}
}
