package host

import (
	"time"

	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/kv"
)

const (
	stallCheckInterval = 500 * time.Millisecond
	// stallChecks is how many checks in a row must find the same write unfinished.
	stallChecks       = 5
	roomCheckInterval = 100 * time.Millisecond
	fileCheckInterval = 2 * time.Second
)

// watchStalls makes the host unresponsive while its disk is stalled. A leader that cannot write would
// otherwise keep its partitions by heartbeats alone, whereas hosts and clients know how to do without
// a host that does not answer.
func (h *Host) watchStalls() {
	engine := h.dir.Engine
	progress := engine.Mark()
	stuckChecks := 0
	pace.Every(h.lifetime, stallCheckInterval, func() {
		if engine.StuckSince(progress) {
			stuckChecks++
			if stuckChecks == stallChecks {
				h.config.Log.Error("the disk has stalled: the host answers nothing until it recovers")
				h.setUnresponsive(true)
			}
			return
		}
		if stuckChecks >= stallChecks {
			h.config.Log.Info("the disk has recovered")
			h.setUnresponsive(false)
		}
		progress = engine.Mark()
		stuckChecks = 0
	})
}

// watchRoom lets the peers know whether a store is full, and logs each change.
func (h *Host) watchRoom(store kv.Store, full func() bool, fullMessage, freedMessage string) {
	wasFull := false
	pace.Every(h.lifetime, roomCheckInterval, func() {
		isFull := full()
		if m := h.member.Load(); m != nil {
			m.peers.SetFull(store, isFull)
		}
		switch {
		case isFull && !wasFull:
			h.config.Log.Error(fullMessage+": this host's partitions refuse writes that would add to them", "data", h.config.Data)
		case wasFull && !isFull:
			h.config.Log.Info(freedMessage)
		}
		wasFull = isFull
	})
}

// setUnresponsive closes the incoming connections and drops outgoing Raft messages, or ends that.
func (h *Host) setUnresponsive(unresponsive bool) {
	if unresponsive {
		h.listener.suspend()
	} else {
		h.listener.resume()
	}
	if m := h.member.Load(); m != nil {
		m.peers.Mute(unresponsive)
	}
}
