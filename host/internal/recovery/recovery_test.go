package recovery

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/plan"
	"github.com/caracal-kv/caracal/lut/zero"
	"github.com/caracal-kv/caracal/replication"
)

func splitAt(key string, right lut.LogID) *plan.Command {
	return &plan.Command{Plan: 7, Verb: plan.Divide, Key: schemaID.Key([]byte(key)), Cut: &plan.Cut{Log: right}}
}

func TestEachRangeGoesOnFromItsBestReplica(t *testing.T) {
	whole := describe(10, 1, "", "", 1, 2, 3, 4, 5)
	story(t, "the longer log wins", func(_ *testing.T, c *cluster) {
		c.place(whole, 1).last = replication.Position{Term: 2, Index: 8}
		c.place(whole, 2).last = replication.Position{Term: 2, Index: 9}
		c.mustRecover()
		c.wantPartitions("[,) on [2]: log 10 on 2")
	})
	story(t, "a later term wins over a longer log", func(_ *testing.T, c *cluster) {
		c.place(whole, 1).last = replication.Position{Term: 2, Index: 90}
		c.place(whole, 2).last = replication.Position{Term: 3, Index: 9}
		c.mustRecover()
		c.wantPartitions("[,) on [2]: log 10 on 2")
	})
	story(t, "the halves of a split win over a replica from before it", func(_ *testing.T, c *cluster) {
		c.place(whole, 1).last.Index = 8
		c.place(describe(10, 2, "", "m", 1, 2, 3, 4, 5), 2).last.Index = 9
		c.place(describe(11, 2, "m", "", 1, 2, 3, 4, 5), 2)
		c.mustRecover()
		c.wantPartitions("[,m) on [2]: log 10 on 2", "[m,) on [2]: log 11 on 2")
	})
	story(t, "a replica from before a split supplies the half that has moved to lost hosts", func(_ *testing.T, c *cluster) {
		c.place(whole, 1).last.Index = 8
		c.place(describe(10, 2, "", "m", 1, 2, 3, 4, 5), 2).last.Index = 9
		c.mustRecover()
		c.wantPartitions("[,m) on [2]: log 10 on 2", "[m,) on [1]: log 10 on 1")
	})
	story(t, "a split that is only in a log is applied first", func(_ *testing.T, c *cluster) {
		c.place(whole, 1).last.Index = 8
		ahead := c.place(whole, 2)
		ahead.last.Index = 9
		ahead.unapplied = splitAt("m", 11)
		c.mustRecover()
		c.wantPartitions("[,m) on [2]: log 10 on 2", "[m,) on [2]: log 10 on 2")
	})
	story(t, "a merged replica wins over the halves from before the merge", func(_ *testing.T, c *cluster) {
		c.place(describe(10, 2, "", "m", 1, 2, 3, 4, 5), 1).last.Index = 8
		frozen := c.place(describe(11, 2, "m", "", 1, 2, 3, 4, 5), 1)
		frozen.last.Index = 500
		frozen.guard = plan.Guard{Plan: 7, FrozenFor: 10, FrozenAt: 2}
		c.place(describe(10, 3, "", "", 1, 2, 3, 4, 5), 2).last.Index = 9
		c.mustRecover()
		c.wantPartitions("[,) on [2]: log 10 on 2")
	})
	story(t, "a range without a replica starts empty", func(t *testing.T, c *cluster) {
		c.place(describe(11, 2, "g", "t", 2, 3, 4), 2, 3, 4)
		c.place(describe(12, 2, "t", "", 3, 4, 5), 3, 4, 5)
		done := c.mustRecover()
		c.wantPartitions("[,g) on [1]: empty", "[g,t) on [2]: log 11 on 2", "[t,) on [1]: empty")
		var sources []kv.HostID
		for _, loss := range done.Losses {
			sources = append(sources, loss.From)
		}
		if !slices.Equal(sources, []kv.HostID{0, 2, 0}) {
			t.Errorf("the user is told of the losses %+v", done.Losses)
		}
	})
}

func TestAPartitionThatHasItsMajority(t *testing.T) {
	story(t, "is kept, and refuses the old plans", func(t *testing.T, c *cluster) {
		kept := c.place(describe(10, 1, "", "", 1, 2, 3), 1, 2)
		if done := c.mustRecover(); len(done.Losses) > 0 || !done.ZeroLost {
			t.Errorf("the user is told %+v", done)
		}
		c.wantPartitions("[,) on [1 2 3]: log 10 on 1")
		if err := c.apply(kept, splitAt("m", 11)); !errors.Is(err, plan.ErrOver) {
			t.Errorf("a late command of an old plan gives %v", err)
		}
	})
	story(t, "is thawed only after its left neighbour is fenced", func(t *testing.T, c *cluster) {
		c.place(describe(10, 2, "", "m", 1, 2, 3), 1, 2)
		for _, host := range []kv.HostID{1, 2} {
			c.place(describe(11, 2, "m", "", 2, 1, 3), host).guard = plan.Guard{Plan: 7, FrozenFor: 10, FrozenAt: 2}
		}
		// The first try at fencing the left partition fails, so that could still absorb the right partition.
		c.loseOnce = "fence on 1"
		c.mustRecover()
		c.wantPartitions("[,m) on [1 2 3]: log 10 on 1", "[m,) on [2 1 3]: log 11 on 2")
		commands := slices.DeleteFunc(c.changes, func(call string) bool {
			return !strings.HasPrefix(call, "fence") && !strings.HasPrefix(call, "thaw")
		})
		if want := []string{"fence on 1", "thaw on 2", "fence on 2"}; !slices.Equal(commands, want) {
			t.Errorf("the commands are %q, want %q", commands, want)
		}
	})
	story(t, "is waited for while it elects a leader", func(_ *testing.T, c *cluster) {
		c.place(describe(10, 1, "", "", 1, 2, 3), 1, 2)
		c.electing = true
		time.AfterFunc(5*time.Second, func() {
			c.mu.Lock()
			defer c.mu.Unlock()
			c.electing = false
		})
		c.mustRecover()
		c.wantPartitions("[,) on [1 2 3]: log 10 on 1")
	})
	story(t, "stops the recovery if it elects no leader", func(t *testing.T, c *cluster) {
		c.place(describe(10, 1, "", "", 1, 2, 3), 1, 2)
		c.electing = true
		if _, err := c.on(1).recover(t.Context(), []kv.HostID{3, 4, 5}); !errors.Is(err, kv.ErrUnavailable) {
			t.Errorf("the recovery gives %v", err)
		}
		c.wantNoChanges()
	})
}

func TestNothingIsDone(t *testing.T) {
	for name, down := range map[string][]kv.HostID{"a lost host is back": {3, 4}, "another host has gone": {2, 3, 4, 5}} {
		story(t, "if after the plan "+name, func(t *testing.T, c *cluster) {
			c.place(describe(10, 1, "", "", 1, 3, 4), 1, 3, 4)
			planned, err := c.on(1).dryRun(t.Context())
			if err != nil || !planned.Needed || len(planned.Lost) != 3 {
				t.Fatalf("the plan is %+v, with the error %v", planned, err)
			}
			c.down = down
			if _, err := c.on(1).recover(t.Context(), []kv.HostID{3, 4, 5}); !errors.Is(err, kv.ErrRefused) {
				t.Errorf("the recovery gives %v", err)
			}
			c.wantNoChanges()
		})
	}
	story(t, "if every partition has a majority", func(t *testing.T, c *cluster) {
		c.down = []kv.HostID{4}
		c.place(describe(10, 1, "", "", 1, 3, 4), 1, 3, 4)
		if done := c.mustRecover(); done.Needed {
			t.Errorf("the user is told %+v", done)
		}
		c.wantNoChanges()
	})
}

func TestAnInterruptedRecoveryIsFinishedByAnother(t *testing.T) {
	// The cluster has a partition that serves, a split that is only in a log, a replica that will be
	// passed over, and a range without a replica.
	setUp := func(c *cluster) {
		c.place(describe(10, 2, "", "d", 1, 2, 3), 1, 2)
		middle := describe(11, 2, "d", "t", 1, 2, 3, 4, 5)
		c.place(middle, 1).last.Index = 8
		ahead := c.place(middle, 2)
		ahead.last.Index = 9
		ahead.unapplied = splitAt("m", 12)
	}
	want := []string{"[,d) on [1 2 3]: log 10 on 1", "[d,m) on [2]: log 11 on 2", "[m,t) on [2]: log 11 on 2", "[t,) on [1]: empty"}
	var changes []string
	story(t, "undisturbed", func(_ *testing.T, c *cluster) {
		setUp(c)
		c.mustRecover()
		c.wantPartitions(want...)
		changes = c.changes
	})
	for i, change := range changes {
		story(t, "after "+change, func(t *testing.T, c *cluster) {
			setUp(c)
			c.cutAt = i + 1
			if _, err := c.planAndRecover(); !errors.Is(err, kv.ErrOutcomeUnknown) {
				t.Fatalf("the interrupted recovery gives %v", err)
			}
			c.cutAt = 0
			c.mustRecover()
			c.wantPartitions(want...)
			if again := c.mustRecover(); again.Needed {
				t.Errorf("a third recovery finds %+v", again)
			}
		})
	}
}

func TestTheZeroPartitionIsRebuilt(t *testing.T) {
	story(t, "on the first survivor, from the newest table", func(t *testing.T, c *cluster) {
		old := describe(10, 40, "", "", 2, 3, 4)
		c.place(old, 2)

		// Only host 2 has heard of the last change of a setting.
		batch := c.engine.NewBatch()
		_, _, err := c.zero.Apply(batch, codec.Marshal(zero.Command{Set: &kv.Setting{Name: "split.size", Value: "1MiB"}}), 0)
		c.must(errors.Join(err, batch.Commit()))
		newest := c.zero.Table()
		if newest.Settings == c.feeds[1].Table().Settings {
			t.Fatal("the setting has not changed")
		}
		c.feeds[2].Replace(newest)

		// The user asks host 2, which forwards the request to host 1.
		_, err = c.on(2).recover(t.Context(), []kv.HostID{5, 4, 3})
		c.must(err)
		for _, host := range []kv.HostID{1, 2} {
			table := c.feeds[host].Table()
			if table.Version != c.zero.Table().Version || table.Settings != newest.Settings {
				t.Errorf("host %d has version %d of the table, with %+v", host, table.Version, table.Settings)
			}
			if hosts := table.ZeroHosts(); !slices.Equal(hosts, []kv.HostID{1}) {
				t.Errorf("host %d looks for the zero partition on %v", host, hosts)
			}
		}
		if c.find(2, lut.ZeroLog) != nil {
			t.Error("host 2 still has its replica of the old zero partition")
		}
		for host := kv.HostID(1); host <= 5; host++ {
			if barred := c.zero.Table().Bars(host); barred != slices.Contains(c.down, host) {
				t.Errorf("host %d is barred: %t", host, barred)
			}
		}
		successor := c.query(zero.Query{Descriptors: &old.Range}).Descriptors[0]
		if successor.Log < old.Log+counterGap || successor.Epoch < old.Epoch+counterGap {
			t.Errorf("the successor %+v may share its log id or its epoch with a lost partition", successor)
		}
	})
	story(t, "with a schema that only a replica knows of", func(t *testing.T, c *cluster) {
		unknown := lut.NthSchema(2)
		c.place(lut.NewDescriptor(20, unknown.Keys(), []kv.HostID{2, 3, 4}), 2)
		c.mustRecover()
		table := c.zero.Table()
		schema, _ := table.Schema(unknown)
		if schema.Name != fmt.Sprintf("recovered-%08x", uint32(unknown)) || schema.State != lut.Serving || schema.Replicas != 3 {
			t.Errorf("the schema is %+v", schema)
		}
		if hosts := table.HostsFor(unknown.Prefix()); !slices.Equal(hosts, []kv.HostID{2}) {
			t.Errorf("the schema is on %v", hosts)
		}
	})
}
