package raft

import (
	"fmt"
	"strings"
	"testing"

	"github.com/caracal-kv/caracal/internal/level"
	"github.com/caracal-kv/caracal/internal/store"
)

// entriesInEngine counts the entries that the engine holds of the group's log.
func (h *host) entriesInEngine() (count int) {
	must(h.t, h.engine.Ascend(LogSpan(h.descriptor.Log), func(key, _ []byte) (bool, error) {
		if indexOf(key) != 0 {
			count++
		}
		return true, nil
	}))
	return count
}

// fillSegments writes enough to rotate the log file several times. It returns the keys, which hold their own names.
func (h *host) fillSegments() (keys []string) {
	const valueBytes = 16 << 10
	for i := range 5 * testSegmentBytes / valueBytes {
		key := fmt.Sprint("key", i)
		h.write("filler", strings.Repeat("x", valueBytes))
		h.write(key, key)
		keys = append(keys, key)
	}
	return keys
}

func TestEntriesThatAllMembersHaveNeverReachTheEngine(t *testing.T) {
	run(t, func(c *cluster, h1, _, _ *host) {
		h1.write("k", "v")
		c.tick(2 * idleTicks)
		for range 100 {
			h1.write("k", "v")
			for _, h := range c.hosts {
				if count := h.entriesInEngine(); count > 0 {
					c.t.Fatalf("the engine of host %d has %d entries", h.id, count)
				}
			}
		}
	})
}

func TestAtTheFirstLevelTheLogFileIsNotUsed(t *testing.T) {
	runUnelected(t, func(c *cluster, h1, _, _ *host) {
		c.table.RaisedTo = level.First
		c.settle()
		h1.write("k", "v")
		if h1.engine.Log.End() != (store.LogPosition{}) || h1.group.log.head.InFileFrom != nil {
			c.t.Error("the log file has been used")
		}

		c.table.RaisedTo = level.Second
		h1.write("later", "v")
		if h1.engine.Log.End().Record != 1 {
			c.t.Error("the log file is not used once the level has risen")
		}
		c.crashAll()
		h1.wantApplied("k", "v")
		h1.wantApplied("later", "v")
	})
}

func (c *cluster) crashAll() {
	for _, h := range c.hosts {
		h.crash()
	}
	c.tick(2 * heartbeatTicks)
}

func TestWritesSurviveRotationsAndALossOfPowerEverywhere(t *testing.T) {
	run(t, func(c *cluster, h1, _, _ *host) {
		keys := h1.fillSegments()
		c.crashAll()
		for _, h := range c.hosts {
			for _, key := range keys {
				h.wantApplied(key, key)
			}
		}
	})
}

func TestEntriesThatAMemberLacksOutliveTheirSegment(t *testing.T) {
	run(t, func(c *cluster, h1, _, h3 *host) {
		h3.isolated = true
		keys := h1.fillSegments()
		if h1.entriesInEngine() == 0 {
			c.t.Fatal("no entry has moved to the engine, so the story proves nothing")
		}
		h3.isolated = false
		c.crashAll()
		for _, key := range keys {
			h3.wantApplied(key, key)
		}
		if len(h1.snapshots) > 0 {
			c.t.Error("host 3 was to be sent a Raft snapshot")
		}
	})
}

func TestAStoppedGroupKeepsItsLogThroughRotations(t *testing.T) {
	run(t, func(c *cluster, h1, h2, h3 *host) {
		h3.isolated = true
		h1.write("k", "v")
		h3.isolated = false
		last, _ := h2.group.Last()
		stopped := h2.group
		stopped.Stop()

		h1.group = c.addGroups(1)[0]
		h1.fillSegments()
		h2.crash()
		if got, _ := h2.group.Last(); got != last {
			c.t.Errorf("the log ended at %+v, and ends at %+v", last, got)
		}
	})
}

func TestTheRecordsOfADestroyedReplicaDoNotJoinTheNextReplicasLog(t *testing.T) {
	run(t, func(c *cluster, h1, h2, _ *host) {
		h1.write("k", "v")
		h2.group.Stop()
		w := h2.engine.NewWrites()
		w.DeleteSpan(LogSpan(c.descriptor.Log))
		w.Delete(stateKey(c.descriptor.Log))
		must(c.t, w.Commit())
		must(c.t, h2.engine.Sync())

		h2.crash()
		if last, _ := h2.group.Last(); last.Index != 1 {
			c.t.Errorf("the new replica's log ends at %+v", last)
		}
	})
}

// A split makes a replica by a commit that is not synced.
func TestNothingThatAReplicaAcknowledgesOutlivesTheCommitThatMadeIt(t *testing.T) {
	run(t, func(c *cluster, h1, h2, _ *host) {
		h1.write("k", "v")
		birth := store.States.Numbered(100)
		w := h2.engine.NewWrites()
		w.Set(birth)
		must(c.t, w.Commit())
		c.addGroups(1)

		h2.crash()
		if _, found, err := h2.engine.Get(birth); err != nil || !found {
			c.t.Errorf("the replica has voted, and the commit that made it is lost: %v", err)
		}
	})
}

func TestAQuiescedGroupKeepsNoEntryInMemoryThatARotationHasMoved(t *testing.T) {
	run(t, func(c *cluster, h1, h2, h3 *host) {
		c.setDown(h3, true)
		h1.write("k", "v")
		c.tick(3 * idleTicks)
		follower := h2.group
		if follower.quiescence.awake() || len(follower.log.recent) == 0 {
			c.t.Fatal("host 2 should be quiesced with an entry that host 3 lacks")
		}

		h1.group = c.addGroups(1)[0]
		h1.fillSegments()
		if count := len(follower.log.recent); count > 0 {
			c.t.Errorf("%d entries are still in memory", count)
		}
	})
}
