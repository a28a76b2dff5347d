package async

import (
	"slices"

	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication"
)

const (
	// maxHintBytes bounds the hints for one voter. A hint counts as its key plus hintOverheadBytes.
	maxHintBytes      = 256 << 10
	hintOverheadBytes = 64
	// handOverBytes is the size at which one round of handoff takes no further cells.
	handOverBytes = 256 << 10
)

// hints is the state of hinted handoff to one voter. Its goal is to bring a voter that has
// missed a few writes up to date quickly, without comparing whole replicas.
//
//  1. When a write's round ends without a voter's acknowledgement, the coordinator records the
//     write's keys here.
//  2. On each tick at which the voter is up, the coordinator sends it the current cells of the
//     oldest keys. One round is under way at a time, and its success starts the next.
//  3. If the round fails, its keys count as missed again, and return to step 1.
//
// A hint is only a key. The coordinator is itself a replica, so its own cell includes the missed
// write or supersedes it. Storing the writes instead would take space for every overwrite of a
// hot key, and would send values that are already obsolete.
//
// No guarantee depends on hints, so they are kept only in memory. They are lost beyond
// maxHintBytes, in a restart, and with a change of view. Anti-entropy then repairs the voter.
type hints struct {
	to lut.Member
	// keys is in order of arrival, and queued holds the same keys as a set.
	keys   []string
	queued map[string]bool
	bytes  int
	// sending says that a round of handoff is under way.
	sending bool
}

// hintsFor returns the hints for a voter, and creates them if there are none.
func (in *instance) hintsFor(to lut.Member) *hints {
	for _, h := range in.hints {
		if h.to == to {
			return h
		}
	}
	h := &hints{to: to, queued: map[string]bool{}}
	in.hints = append(in.hints, h)
	return h
}

// hint records that a voter has missed writes to keys.
func (in *instance) hint(to lut.Member, keys [][]byte) {
	h := in.hintsFor(to)
	for _, key := range keys {
		switch {
		case h.queued[string(key)]:
		case h.bytes < maxHintBytes:
			h.keys = append(h.keys, string(key))
			h.queued[string(key)] = true
			h.bytes += len(key) + hintOverheadBytes
		case in.Env.Up(to.Host):
			// The hint is dropped, so ask for a repair. A voter that is down gets one when it returns.
			in.Env.Alert()
		}
	}
}

// Tick implements replication.Instance.
func (in *instance) Tick() {
	in.Rounds.Tick()
	for _, h := range in.hints {
		if !h.sending && in.Env.Up(h.to.Host) {
			in.handOver(h)
		}
	}
	in.hints = slices.DeleteFunc(in.hints, func(h *hints) bool { return len(h.keys) == 0 && !h.sending })
}

// handOver sends the cells of the oldest hinted keys.
func (in *instance) handOver(h *hints) {
	var items []replication.Item
	size := 0
	for len(h.keys) > 0 && size < handOverBytes {
		key := h.keys[0]
		h.keys = h.keys[1:]
		delete(h.queued, key)
		h.bytes -= len(key) + hintOverheadBytes

		item := replication.Item{Key: []byte(key)}
		item.Cell = in.Env.Get(item.Key)
		if item.Version != 0 {
			items = append(items, item)
			size += item.Size()
		}
	}
	h.sending = len(items) > 0
	if !h.sending {
		return
	}
	in.HandOver(h.to, items, func(failure *kv.Error) {
		h.sending = false
		if failure == nil {
			in.Env.LogEvent("handed hints over")
			in.handOver(h)
		}
	})
}

// Flush implements replication.Instance. Hints for a voter that is down need no ticks, because
// the voter's return wakes the Raft group.
func (in *instance) Flush() bool {
	return in.Rounds.Flush() || slices.ContainsFunc(in.hints, func(h *hints) bool { return in.Env.Up(h.to.Host) })
}

// Stop implements replication.Instance. It asks for a repair in place of the hints that are lost.
func (in *instance) Stop() {
	in.Rounds.Stop()
	if len(in.hints) > 0 {
		in.Env.Alert()
	}
}
