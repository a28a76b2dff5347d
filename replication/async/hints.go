package async

import (
	"slices"

	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication"
)

const (
	// maxHintBytes bounds the hints for one voter. Beyond it, and across a restart or a
	// change of view, the Merkle trees take over.
	maxHintBytes      = 256 << 10
	hintOverheadBytes = 64
	handOverBytes     = 256 << 10
)

// hints has the keys that a voter has missed. The cells are this replica's own.
type hints struct {
	to      lut.Member
	keys    []string
	known   map[string]bool
	bytes   int
	sending bool
}

func (c *carrier) hint(to lut.Member, keys [][]byte) {
	i := slices.IndexFunc(c.hints, func(h *hints) bool { return h.to == to })
	if i < 0 {
		i, c.hints = len(c.hints), append(c.hints, &hints{to: to, known: map[string]bool{}})
	}
	h := c.hints[i]
	for _, key := range keys {
		switch {
		case h.known[string(key)]:
		case h.bytes < maxHintBytes:
			h.keys, h.known[string(key)], h.bytes = append(h.keys, string(key)), true, h.bytes+len(key)+hintOverheadBytes
		case c.Port.Up(to.Host):
			c.Port.Alert()
		}
	}
}

func (c *carrier) Tick() {
	c.Rounds.Tick()
	for _, h := range c.hints {
		if !h.sending && c.Port.Up(h.to.Host) {
			c.handOver(h)
		}
	}
	c.hints = slices.DeleteFunc(c.hints, func(h *hints) bool { return len(h.keys) == 0 && !h.sending })
}

// handOver sends the next hints. Those that do not arrive are missed again.
func (c *carrier) handOver(h *hints) {
	var items []replication.Item
	for size := 0; len(h.keys) > 0 && size < handOverBytes; h.keys = h.keys[1:] {
		item := replication.Item{Key: []byte(h.keys[0])}
		delete(h.known, h.keys[0])
		h.bytes -= len(item.Key) + hintOverheadBytes
		if item.Cell = c.Port.Get(item.Key); item.Version != 0 {
			items, size = append(items, item), size+item.Size()
		}
	}
	if h.sending = len(items) > 0; h.sending {
		c.HandOver(h.to, items, func(failure *kv.Error) {
			if h.sending = false; failure == nil {
				c.Port.LogEvent("handed hints over")
				c.handOver(h)
			}
		})
	}
}

// Flush needs no ticks for a voter that is down: its return brings a turn.
func (c *carrier) Flush() bool {
	return c.Rounds.Flush() || slices.ContainsFunc(c.hints, func(h *hints) bool { return c.Port.Up(h.to.Host) })
}

func (c *carrier) Stop() {
	if c.Rounds.Stop(); len(c.hints) > 0 {
		c.Port.Alert()
	}
}
