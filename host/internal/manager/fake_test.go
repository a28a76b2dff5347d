package manager

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/caracal-kv/caracal/balancer"
	"github.com/caracal-kv/caracal/balancer/rounds"
	"github.com/caracal-kv/caracal/host/internal/router"
	"github.com/caracal-kv/caracal/host/internal/survey"
	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/plan"
	"github.com/caracal-kv/caracal/lut/zero"
	"github.com/caracal-kv/caracal/vnode"
)

// cluster is a fake cluster of four hosts. Its zero partition is the real zero.State, and each other
// partition is one descriptor and guard that the real plan.Apply changes. It must be used in a
// synctest bubble.
type cluster struct {
	t    *testing.T
	feed *lut.Feed

	mu         sync.Mutex
	engine     *store.Engine
	zero       *zero.State
	partitions []*partition
	down       map[kv.HostID]bool
	// survivors has what each host answers to a halt.
	survivors map[kv.HostID][]vnode.ReplicaInfo
	// resumed has the successors that hosts have created.
	resumed []plan.Successor
	// steps names each step that has reached the cluster, in order.
	steps []string
	// plansChanged has a channel for each manager.
	plansChanged []chan struct{}
}

type partition struct {
	descriptor lut.Descriptor
	guard      plan.Guard
}

// story runs a test on a new cluster and on fake time.
func story(t *testing.T, name string, test func(t *testing.T, c *cluster)) {
	t.Run(name, func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) { test(t, newCluster(t)) })
	})
}

func newCluster(t *testing.T) *cluster {
	c := &cluster{t: t, engine: store.OpenMemory(1 << 30), down: map[kv.HostID]bool{}, survivors: map[kv.HostID][]vnode.ReplicaInfo{}}
	hosts := []lut.Host{{Nonce: lut.Nonce{1}}, {Nonce: lut.Nonce{2}}, {Nonce: lut.Nonce{3}}, {Nonce: lut.Nonce{4}}}
	batch := c.engine.NewBatch()
	table, err := zero.NewSeed("test", hosts).Genesis(batch)
	c.must(errors.Join(err, batch.Commit()))
	c.zero, err = zero.Load(c.engine.Reader)
	c.must(err)
	c.feed = lut.NewFeed(table)
	c.command(zero.Command{Serve: lut.NthSchema(1)})
	return c
}

func (c *cluster) must(err error) {
	c.t.Helper()
	if err != nil {
		c.t.Error(err)
	}
}

// pass lets the managers work for some fake time, and returns when all of them wait.
func pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func (c *cluster) locked(change func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	change()
}

func (c *cluster) setDown(host kv.HostID, down bool) { c.locked(func() { c.down[host] = down }) }

// restart gives a host its next incarnation, so that its replicas in memory have lost their state.
func (c *cluster) restart(id kv.HostID) {
	host, _ := c.feed.Table().Host(id)
	host.Incarnation++
	c.command(zero.Command{Enrol: &host})
}

func (c *cluster) applyToZero(command zero.Command) (zero.Outcome, error) {
	batch := c.engine.NewBatch()
	result, _, err := c.zero.Apply(batch, codec.Marshal(command), time.Now().UnixNano())
	c.must(errors.Join(err, batch.Commit()))
	c.feed.Replace(c.zero.Table())
	for _, signal := range c.plansChanged {
		select {
		case signal <- struct{}{}:
		default:
		}
	}
	return router.Decode[zero.Outcome](result)
}

// command applies a command of the test's own, which must succeed.
func (c *cluster) command(command zero.Command) zero.Outcome {
	c.t.Helper()
	c.mu.Lock()
	defer c.mu.Unlock()
	outcome, err := c.applyToZero(command)
	c.must(err)
	return outcome
}

func (c *cluster) query(query zero.Query) zero.Answer {
	c.mu.Lock()
	defer c.mu.Unlock()
	result, err := c.zero.Query(c.engine.Reader, codec.Marshal(query))
	c.must(err)
	answer, err := router.Decode[zero.Answer](result)
	c.must(err)
	return answer
}

// schemaID is the id of the schema that a test creates.
var schemaID = lut.NthSchema(2)

func key(user string) []byte { return schemaID.Key([]byte(user)) }

func recordedKeys() *kv.Range { return new(schemaID.Keys()) }

// beginSchema records a schema with one partition on the first group, or with two that meet at "m".
func (c *cluster) beginSchema(in kv.Store, groups ...[]kv.HostID) {
	spec := kv.SchemaSpec{Name: "s", Store: in, Replicas: 3, Rules: kv.Rules{Replication: kv.Raft}}
	if len(groups) == 2 {
		spec.SplitAt = [][]byte{[]byte("m")}
	}
	c.command(zero.Command{Create: &zero.NewSchema{Spec: spec, Groups: groups}})
}

// addSchema is beginSchema for a schema that serves at once.
func (c *cluster) addSchema(in kv.Store, groups ...[]kv.HostID) {
	c.beginSchema(in, groups...)
	for _, d := range c.query(zero.Query{Descriptors: recordedKeys()}).Descriptors {
		c.locked(func() { c.put(d, plan.Guard{}) })
	}
	c.command(zero.Command{Serve: schemaID})
}

// put makes d the owner of its keys, in place of the partitions that overlap it.
func (c *cluster) put(d lut.Descriptor, guard plan.Guard) {
	c.partitions = slices.DeleteFunc(c.partitions, func(p *partition) bool { return p.descriptor.Range.Overlaps(d.Range) })
	c.partitions = append(c.partitions, &partition{d, guard})
	slices.SortFunc(c.partitions, func(a, b *partition) int { return bytes.Compare(a.descriptor.Range.Start, b.descriptor.Range.Start) })
}

func (c *cluster) owner(key []byte) *partition {
	i := slices.IndexFunc(c.partitions, func(p *partition) bool { return p.descriptor.Range.Contains(key) })
	return c.partitions[i]
}

// snapshot returns a copy of the partitions as they are.
func (c *cluster) snapshot() []partition {
	c.mu.Lock()
	defer c.mu.Unlock()
	var partitions []partition
	for _, p := range c.partitions {
		partitions = append(partitions, *p)
	}
	return partitions
}

func (c *cluster) propose(draft zero.Draft) plan.ID {
	c.t.Helper()
	return c.command(zero.Command{Propose: []zero.Draft{draft}}).Plan
}

// reconfigure does what a partition's leader does with a reconfiguration command.
func (c *cluster) reconfigure(command *plan.Command) op.Result {
	p := c.owner(command.Key)
	if c.feed.Table().Stranded(&p.descriptor) {
		return op.Failed(kv.ErrUnavailable)
	}
	promotesDownHost := func(m lut.Member) bool { return m.Role == lut.Incoming && c.down[m.Host] }
	if command.Verb == plan.Reshape && slices.ContainsFunc(command.Descriptor.Members, promotesDownHost) {
		return op.Failed(plan.ErrStuck)
	}
	reply, failure := plan.Apply(&p.descriptor, p.guard, command)
	if failure != nil {
		return op.Failed(failure)
	}
	end := p.descriptor.Range.End
	if absorbs := bytes.Compare(reply.Descriptors[0].Range.End, end) > 0; absorbs && !c.owner(end).guard.Frozen() {
		c.t.Error("a partition has absorbed a neighbour that is not frozen")
	}
	if reply.Guard.Frozen() {
		reply.State = []byte("the frozen state")
	}
	for _, d := range reply.Descriptors {
		c.put(d, reply.Guard)
	}
	return op.Result{Data: codec.Marshal(reply)}
}

// wantLayout checks that no plan is open, that the zero partition has recorded the partitions as they
// are, that each serves, and that they start at these keys on these hosts.
func (c *cluster) wantLayout(want string) {
	c.t.Helper()
	answer := c.query(zero.Query{Descriptors: recordedKeys()})
	var shown []string
	var actual []lut.Descriptor
	for _, p := range c.snapshot() {
		d := p.descriptor
		actual = append(actual, d)
		shown = append(shown, fmt.Sprintf("%q on %v", d.Range.Start[op.PrefixBytes:], d.Hosts()))
		if p.guard.Frozen() || !d.Steady() || c.feed.Table().AnyLostState(&d) {
			c.t.Errorf("a partition is left as %+v", p)
		}
	}
	if got := strings.Join(shown, ", "); got != want || answer.OpenPlans > 0 {
		c.t.Errorf("the partitions are %s with %d open plans, want %s and none", got, answer.OpenPlans, want)
	}
	if !reflect.DeepEqual(answer.Descriptors, actual) {
		c.t.Errorf("the zero partition has %+v, and the partitions are %+v", answer.Descriptors, actual)
	}
}

func (c *cluster) wantPlan(id plan.ID, want kv.DecisionState) {
	c.t.Helper()
	answer := c.query(zero.Query{Journal: &zero.JournalQuery{Through: id, Limit: 1}})
	if got := answer.Decisions()[0]; got.State != want {
		c.t.Errorf("the plan to %s is %s, want %s", got.Action, got.State, want)
	}
}

func (c *cluster) wantSchema(want lut.SchemaState) {
	c.t.Helper()
	if schema, _ := c.feed.Table().Schema(schemaID); schema.State != want {
		c.t.Errorf("the schema's state is %v, want %v", schema.State, want)
	}
}

func (c *cluster) stepsSoFar() []string {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Clone(c.steps)
}

// network stands between one manager and the cluster. It is called with the name of each step, and
// may delay the step or fail it. deliver takes the step to the cluster.
type network func(step string, deliver func() error) error

func reliable(_ string, deliver func() error) error { return deliver() }

// connection is one manager's Router, Hosts and Surveyor.
type connection struct {
	cluster *cluster
	network network
}

func (c *cluster) newManager(network network) *Manager {
	plansChanged := make(chan struct{}, 1)
	c.locked(func() { c.plansChanged = append(c.plansChanged, plansChanged) })
	conn := connection{c, network}
	return &Manager{
		Self: 1, Feed: c.feed, Router: conn, Hosts: conn, Surveyor: conn, PlansChanged: plansChanged,
		Policy: balancer.Policies{}.WithDefaults().Global, Log: slog.New(slog.DiscardHandler),
	}
}

// background runs loops until the test ends, or until stop is called.
func (c *cluster) background(loops ...func(context.Context)) (stop func()) {
	ctx, cancel := context.WithCancel(c.t.Context())
	var running sync.WaitGroup
	for _, loop := range loops {
		running.Go(func() { loop(ctx) })
	}
	stop = func() {
		cancel()
		running.Wait()
	}
	c.t.Cleanup(stop)
	return stop
}

// startManager starts a manager without its balancer, so that the only plans are the test's and the
// repairs in memory.
func (c *cluster) startManager(network network) (stop func()) {
	m := c.newManager(network)
	return c.background(m.finishSchemas, m.repairAfterRestarts, func(ctx context.Context) { m.runPlans(ctx, nil) })
}

func (conn connection) step(name string, effect func() error) error {
	return conn.network(name, func() error {
		conn.cluster.mu.Lock()
		defer conn.cluster.mu.Unlock()
		conn.cluster.steps = append(conn.cluster.steps, name)
		return effect()
	})
}

func (conn connection) stepOn(host kv.HostID, name string, effect func()) error {
	return conn.step(fmt.Sprintf("%s on %d", name, host), func() error {
		if conn.cluster.down[host] {
			return kv.ErrUnavailable
		}
		effect()
		return nil
	})
}

var verbNames = map[plan.Verb]string{
	plan.Describe: "describe", plan.Reshape: "reshape", plan.Divide: "divide",
	plan.Freeze: "freeze", plan.Absorb: "absorb", plan.Fence: "fence",
}

func (conn connection) Do(_ context.Context, o op.Op) op.Result {
	var result op.Result
	var err error
	if o.Kind == op.Retire {
		err = conn.step("retire", func() error { return nil })
	} else {
		command, decodeErr := codec.Unmarshal[plan.Command](o.Value)
		conn.cluster.must(decodeErr)
		err = conn.step(verbNames[command.Verb], func() error {
			result = conn.cluster.reconfigure(&command)
			return nil
		})
	}
	if err != nil {
		return op.Failed(wire.AsError(err))
	}
	return result
}

func (conn connection) Command(_ context.Context, command zero.Command) (outcome zero.Outcome, err error) {
	name := "command"
	switch {
	case command.Result != nil && command.Result.Final:
		name = "finish"
	case command.Result != nil:
		name = "report"
	case command.Succession != nil:
		name = "succession"
	}
	err = conn.step(name, func() (err error) {
		outcome, err = conn.cluster.applyToZero(command)
		return err
	})
	return outcome, err
}

func (conn connection) Query(ctx context.Context, query zero.Query) (zero.Answer, error) {
	return conn.cluster.query(query), ctx.Err()
}

func (conn connection) CreateReplicas(_ context.Context, host kv.HostID, descriptors []lut.Descriptor) ([]bool, error) {
	var exist []bool
	err := conn.stepOn(host, "create", func() {
		for _, d := range descriptors {
			conn.cluster.put(d, plan.Guard{})
			exist = append(exist, true)
		}
	})
	return exist, err
}

func (conn connection) Confirm(_ context.Context, host kv.HostID, confirmation plan.Confirmation) error {
	if confirmation.FrozenBy != 0 {
		return conn.stepOn(host, "confirm frozen", func() {})
	}
	return conn.stepOn(host, "confirm", func() {})
}

func (conn connection) Halt(_ context.Context, host kv.HostID, logs []lut.LogID) (vnode.Halted, error) {
	var halted vnode.Halted
	err := conn.stepOn(host, "halt", func() {
		listed, _ := conn.cluster.feed.Table().Host(host)
		halted.Incarnation = listed.Incarnation
		for _, replica := range conn.cluster.survivors[host] {
			if slices.Contains(logs, replica.Descriptor.Log) {
				halted.Replicas = append(halted.Replicas, replica)
			}
		}
	})
	return halted, err
}

func (conn connection) Resume(_ context.Context, host kv.HostID, p plan.Plan) error {
	c := conn.cluster
	return conn.stepOn(host, "resume", func() {
		d := p.Successor.Descriptor
		if !slices.ContainsFunc(c.resumed, func(s plan.Successor) bool { return s.Descriptor.Log == d.Log }) {
			c.resumed = append(c.resumed, *p.Successor)
			c.put(d, plan.Guard{Plan: p.ID})
		}
	})
}

func (connection) MoveAny(context.Context, kv.HostID, balancer.Want) ([]balancer.Partition, error) {
	return nil, nil
}

func (connection) Small(context.Context, map[kv.HostID]rounds.SmallQuery) map[kv.HostID]rounds.SmallAnswer {
	return nil
}

func (connection) Page(context.Context, *lut.Table, kv.Range, int, []kv.HostID) []survey.Partition {
	return nil
}
