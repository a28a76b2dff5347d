package host

import (
	"time"

	"github.com/caracal-kv/caracal/internal/pace"
)

const (
	stallCheckInterval = 500 * time.Millisecond
	stallChecks        = 5
)

// watchDisk has the host play dead while its disk is stalled. A leader that
// cannot write would otherwise hold its partitions with heartbeats alone, and
// hosts and clients already know how to get round one that is dead.
func (h *Host) watchDisk() {
	engine := h.dir.Engine
	mark, stuck := engine.Mark(), 0
	pace.Every(h.life, stallCheckInterval, func() {
		if engine.StuckSince(mark) {
			if stuck++; stuck == stallChecks {
				h.config.Log.Error("the disk has stalled: the host answers nothing until it recovers")
				h.playDead(true)
			}
			return
		}
		if stuck >= stallChecks {
			h.config.Log.Info("the disk has recovered")
			h.playDead(false)
		}
		mark, stuck = engine.Mark(), 0
	})
}

func (h *Host) playDead(dead bool) {
	h.door.shut(dead)
	if m := h.member.Load(); m != nil {
		m.peers.Mute(dead)
	}
}
