package host

import (
	"time"

	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/kv"
)

const (
	stallCheckInterval = 500 * time.Millisecond
	stallChecks        = 5
	roomCheckInterval  = 100 * time.Millisecond
	fileCheckInterval  = 2 * time.Second
)

// watchStalls has the host play dead while its disk is stalled. A leader that
// cannot write would otherwise hold its partitions with heartbeats alone, and
// hosts and clients already know how to get round one that is dead.
func (h *Host) watchStalls() {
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

// watchRoom tells the cluster while a store is full.
func (h *Host) watchRoom(store kv.Store, full func() bool, filled, freed string) {
	was := false
	pace.Every(h.life, roomCheckInterval, func() {
		is := full()
		if m := h.member.Load(); m != nil {
			m.peers.SetFull(store, is)
		}
		switch {
		case is && !was:
			h.config.Log.Error(filled+": this host's partitions refuse writes that would add to them", "data", h.config.Data)
		case was && !is:
			h.config.Log.Info(freed)
		}
		was = is
	})
}

func (h *Host) playDead(dead bool) {
	h.door.shut(dead)
	if m := h.member.Load(); m != nil {
		m.peers.Mute(dead)
	}
}
