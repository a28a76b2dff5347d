package manager

import (
	"fmt"
	"reflect"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut/plan"
	"github.com/caracal-kv/caracal/lut/zero"
)

var (
	hosts123 = []kv.HostID{1, 2, 3}
	hosts124 = []kv.HostID{1, 2, 4}

	moveTo124 = zero.Draft{Kind: plan.Move, Key: key(""), To: hosts124}
	splitAtM  = zero.Draft{Kind: plan.Split, Key: key("m"), Cut: &plan.Cut{}}
	mergeAtM  = zero.Draft{Kind: plan.Merge, Key: key("m")}
)

// planCases has one plan of each kind that a user can ask for.
var planCases = []struct {
	name   string
	groups [][]kv.HostID
	draft  zero.Draft
	// steps are the steps of a manager that nothing disturbs, without the names of hosts.
	steps  []string
	layout string
}{
	{"split", [][]kv.HostID{hosts123}, splitAtM, []string{"divide", "finish"}, `"" on [1 2 3], "m" on [1 2 3]`},
	{
		"move", [][]kv.HostID{hosts123}, moveTo124,
		[]string{"describe", "reshape", "reshape", "report", "reshape", "reshape", "fence", "finish"},
		`"" on [1 2 4]`,
	},
	{
		"merge", [][]kv.HostID{hosts123, hosts124}, mergeAtM,
		[]string{
			"describe", "describe", "reshape", "reshape", "report", "reshape", "reshape",
			"confirm", "confirm", "confirm", "freeze", "confirm frozen", "confirm frozen", "confirm frozen", "absorb", "finish",
		},
		`"" on [1 2 3]`,
	},
}

// cutAfter delivers n steps and no more. The answer to the last of them is lost.
func cutAfter(n int) network {
	var sent atomic.Int64
	return func(_ string, deliver func() error) error {
		number := int(sent.Add(1))
		if number < n {
			return deliver()
		}
		if number == n {
			_ = deliver()
		}
		return kv.ErrOutcomeUnknown
	}
}

// holdFrom holds back the nth step, and all that follow, until release is closed.
func holdFrom(n int, release <-chan struct{}) network {
	var sent atomic.Int64
	return func(_ string, deliver func() error) error {
		if int(sent.Add(1)) >= n {
			<-release
		}
		return deliver()
	}
}

func TestAPlanTakesItsStepsInOrder(t *testing.T) {
	for _, test := range planCases {
		story(t, test.name, func(t *testing.T, c *cluster) {
			c.addSchema(kv.Disk, test.groups...)
			c.startManager(reliable)
			id := c.propose(test.draft)
			pass(time.Second)

			var steps []string
			for _, step := range c.stepsSoFar() {
				name, _, _ := strings.Cut(step, " on ")
				steps = append(steps, name)
			}
			if !slices.Equal(steps, test.steps) {
				t.Errorf("the steps are %q, want %q", steps, test.steps)
			}
			c.wantPlan(id, kv.DecisionDone)
			c.wantLayout(test.layout)
		})
	}
}

func TestANewManagerResumesAnOpenPlanAtEachStep(t *testing.T) {
	for _, test := range planCases {
		for i, step := range test.steps[:len(test.steps)-1] {
			story(t, fmt.Sprintf("%s after %s", test.name, step), func(_ *testing.T, c *cluster) {
				c.addSchema(kv.Disk, test.groups...)
				id := c.propose(test.draft)

				// The first manager is cut off in the middle of the step, and dies.
				stop := c.startManager(cutAfter(i + 1))
				pass(time.Second)
				stop()
				c.wantPlan(id, kv.DecisionRunning)

				c.startManager(reliable)
				pass(time.Second)
				c.wantPlan(id, kv.DecisionDone)
				c.wantLayout(test.layout)
			})
		}
	}
}

func TestADeposedManagersLateStepsChangeNothing(t *testing.T) {
	for _, test := range planCases {
		for i, step := range test.steps {
			for _, laterPlan := range []bool{false, true} {
				story(t, fmt.Sprintf("%s from %s, later plan %t", test.name, step, laterPlan), func(t *testing.T, c *cluster) {
					c.addSchema(kv.Disk, test.groups...)
					c.propose(test.draft)
					open := c.query(zero.Query{Plans: new(plan.ID(0))}).Plans[0]

					// The old manager's step is held up in the network.
					release := make(chan struct{})
					old := c.newManager(holdFrom(i+1, release))
					var oldRun sync.WaitGroup
					oldRun.Go(func() { old.runPlan(t.Context(), open) })
					synctest.Wait()

					// Meanwhile a new manager finishes the plan, and perhaps another on the same keys.
					c.startManager(reliable)
					pass(time.Second)
					c.wantLayout(test.layout)
					if laterPlan {
						id := c.propose(zero.Draft{Kind: plan.Move, Key: key(""), To: []kv.HostID{4, 3, 2}})
						pass(time.Second)
						c.wantPlan(id, kv.DecisionDone)
					}
					partitions := c.snapshot()
					version := c.feed.Table().Version

					// The step arrives, and the old manager goes on until it learns that the plan is over.
					close(release)
					oldRun.Wait()
					if now := c.snapshot(); !reflect.DeepEqual(now, partitions) {
						t.Errorf("the partitions have changed from %+v to %+v", partitions, now)
					}
					if c.feed.Table().Version != version {
						t.Error("the table has changed")
					}
				})
			}
		}
	}
}

func TestAStuckPlan(t *testing.T) {
	story(t, "is abandoned by fencing", func(t *testing.T, c *cluster) {
		c.addSchema(kv.Disk, hosts123)
		c.setDown(4, true)
		id := c.propose(moveTo124)
		c.startManager(reliable)

		// The learner on host 4 never catches up. The manager waits for 10 s.
		pass(9 * time.Second)
		c.wantPlan(id, kv.DecisionRunning)

		// It then removes the learner, and fences the partition against the plan.
		pass(2 * time.Second)
		c.wantPlan(id, kv.DecisionAbandoned)
		c.wantLayout(`"" on [1 2 3]`)
		if guard := c.snapshot()[0].guard; guard != (plan.Guard{Plan: id, Fenced: true}) {
			t.Errorf("the partition's guard is %+v", guard)
		}
	})
	story(t, "holds up no other plan", func(_ *testing.T, c *cluster) {
		c.addSchema(kv.Disk, hosts123, hosts123)
		c.setDown(4, true)
		stuck := c.propose(moveTo124)
		other := c.propose(zero.Draft{Kind: plan.Split, Key: key("t"), Cut: &plan.Cut{}})
		c.startManager(reliable)
		pass(time.Second)
		c.wantPlan(stuck, kv.DecisionRunning)
		c.wantPlan(other, kv.DecisionDone)
	})
}

func TestAMergeWaitsForEveryHostsConfirmation(t *testing.T) {
	// begin starts a merge in which host 3 goes down just as the right partition freezes.
	begin := func(t *testing.T, c *cluster) plan.ID {
		c.addSchema(kv.Disk, hosts123, hosts123)
		id := c.propose(mergeAtM)
		c.startManager(func(step string, deliver func() error) error {
			if step == "freeze" {
				c.setDown(3, true)
			}
			return deliver()
		})
		pass(time.Second)
		if partitions := c.snapshot(); len(partitions) != 2 || !partitions[1].guard.Frozen() {
			t.Fatalf("with two of three confirmations, the partitions are %+v", partitions)
		}
		return id
	}
	story(t, "and goes on when the last has come", func(t *testing.T, c *cluster) {
		id := begin(t, c)
		c.setDown(3, false)
		pass(time.Second)
		c.wantPlan(id, kv.DecisionDone)
		c.wantLayout(`"" on [1 2 3]`)
	})
	story(t, "and thaws the right partition after 2 s", func(t *testing.T, c *cluster) {
		id := begin(t, c)
		pass(2 * time.Second)
		c.wantPlan(id, kv.DecisionAbandoned)
		c.wantLayout(`"" on [1 2 3], "m" on [1 2 3]`)
	})
	story(t, "and freezes nothing if a host is down from the start", func(t *testing.T, c *cluster) {
		c.addSchema(kv.Disk, hosts123, hosts123)
		c.setDown(3, true)
		id := c.propose(mergeAtM)
		c.startManager(reliable)
		pass(11 * time.Second)
		c.wantPlan(id, kv.DecisionAbandoned)
		if slices.Contains(c.stepsSoFar(), "freeze") {
			t.Error("the right partition was frozen")
		}
	})
}

func TestAManagerActs(t *testing.T) {
	story(t, "only while its host leads the zero partition", func(_ *testing.T, c *cluster) {
		c.addSchema(kv.Disk, hosts123)
		var leads atomic.Bool
		m := c.newManager(reliable)
		m.LeadsZero = leads.Load
		c.background(m.Run)

		split := c.propose(splitAtM)
		pass(time.Second)
		c.wantPlan(split, kv.DecisionRunning)

		leads.Store(true)
		pass(time.Second)
		c.wantPlan(split, kv.DecisionDone)

		leads.Store(false)
		pass(time.Second)
		merge := c.propose(mergeAtM)
		pass(time.Second)
		c.wantPlan(merge, kv.DecisionRunning)
	})
}
