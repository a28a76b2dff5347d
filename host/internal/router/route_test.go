package router

import (
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/caracal-kv/caracal/host/internal/coordinator"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication"
)

// These tests join real routers by a fake network, and give them fake replicas. There are nine hosts
// and one schema of one partition. Host 9 holds the zero partition, and a request may take four hops.

const zeroHost kv.HostID = 9

var (
	schema = lut.NthSchema(1)
	get    = op.Op{Kind: op.Get, Key: schema.Key([]byte("k"))}
)

type cluster struct {
	*testing.T
	hosts map[kv.HostID]*fakeHost
	// path has the hosts that the latest request has reached.
	path []string
}

// fakeHost is a router, with the fakes of its two edges.
type fakeHost struct {
	*Router
	cluster *cluster
	replica *fakeReplica
	down    bool
}

// newCluster returns a cluster with no replicas, in which every table has the partition on these hosts.
func newCluster(t *testing.T, listed ...kv.HostID) *cluster {
	c := &cluster{T: t, hosts: map[kv.HostID]*fakeHost{}}
	for id := kv.HostID(1); id <= zeroHost; id++ {
		h := &fakeHost{cluster: c}
		h.Router = newRouter(id, nil, h, h, slog.New(slog.DiscardHandler))
		c.hosts[id] = h
		c.setTable(id, listed...)
	}
	return c
}

// setTable gives a host a table that has the partition on these hosts. With no hosts, the schema is dropped.
func (c *cluster) setTable(id kv.HostID, listed ...kv.HostID) {
	lists := lut.Lists{
		Head:   lut.Head{Settings: lut.Settings{MaxHops: 4}, SchemasCreated: 1},
		Groups: []lut.Group{{ID: 0, Hosts: []kv.HostID{zeroHost}}},
	}
	partitions := []lut.Assignment{{ID: lut.ZeroRange().Start, Group: 0}}
	if len(listed) > 0 {
		lists.Schemas = []lut.Schema{{ID: schema}}
		lists.Groups = append(lists.Groups, lut.Group{ID: 1, Hosts: listed})
		partitions = append(partitions, lut.Assignment{ID: schema.Prefix(), Group: 1})
	}
	table, err := lut.Build(lists, slices.Values(partitions), [256]uint64{})
	if err != nil {
		c.Fatal(err)
	}
	c.hosts[id].feed = lut.NewFeed(table)
}

// place puts replicas on the hosts, which all take leader to lead. It returns the first host's replica.
func (c *cluster) place(leader kv.HostID, hosts ...kv.HostID) *fakeReplica {
	for _, id := range hosts {
		c.hosts[id].replica = &fakeReplica{leader: leader, hosts: hosts}
	}
	return c.hosts[hosts[0]].replica
}

// start routes a request at a host, and returns the channel of its result.
func (c *cluster) start(at kv.HostID, o op.Op) chan op.Result {
	c.path = []string{fmt.Sprint(uint64(at))}
	result := make(chan op.Result, 1)
	v := &visit{router: c.hosts[at].Router, request: wire.Request{Hops: 1, Op: o}, key: o.Key, waiter: result}
	v.route()
	return result
}

// wantGet sends a get to a host, and checks the hosts that the get reaches and its failure.
func (c *cluster) wantGet(at kv.HostID, path string, failure *kv.Error) {
	c.Helper()
	c.wantResult(c.start(at, get), failure)
	if got := strings.Join(c.path, " "); got != path {
		c.Errorf("the request reached the hosts %s, want %s", got, path)
	}
}

func (c *cluster) wantResult(results chan op.Result, failure *kv.Error) {
	c.Helper()
	if len(results) == 0 {
		c.Fatal("the request has not been answered")
	}
	got := (<-results).Err
	if (got == nil) != (failure == nil) || got != nil && got.Message != failure.Message {
		c.Errorf("the request fails with %v, want %v", got, failure)
	}
}

func (h *fakeHost) find([]byte, *op.Op) (replica, kv.HostID) {
	if h.replica == nil {
		return nil, 0
	}
	return h.replica, h.replica.leader
}

func (h *fakeHost) usable(id kv.HostID) bool { return !h.cluster.hosts[id].down }

// forward has the other host route the request at once, so no request may be left waiting there.
func (h *fakeHost) forward(to kv.HostID, request *wire.Request, done func([]byte, *kv.Error)) {
	c := h.cluster
	c.path = append(c.path, fmt.Sprint(uint64(to)))
	peer := c.hosts[to].Router
	v := &visit{router: peer, request: *request, key: request.Op.Key, waiter: make(chan op.Result, 1)}
	// The waiter gets only the result, and a wire.Call needs a connection. So the whole reply is read
	// in Answered, which runs just before it is sent, for a visit that has a time of arrival.
	v.arrived = time.Now()
	var body []byte
	outer := peer.Answered
	peer.Answered = func(op.Kind, *kv.Error, time.Duration) { body = v.reply.Append(nil) }
	v.route()
	peer.Answered = outer
	done(body, nil)
}

// fakeReplica answers each operation with the next of its results, and with success when it has none left.
type fakeReplica struct {
	leader  kv.HostID
	hosts   []kv.HostID
	results []op.Result

	submitted []op.Kind
	// waiting is the call that waits at the key waitingAt.
	waiting   replication.Call
	waitingAt string
}

func (f *fakeReplica) Submit(call replication.Call) {
	f.submitted = append(f.submitted, call.Op().Kind)
	var result op.Result
	if len(f.results) > 0 {
		result = f.results[0]
		f.results = f.results[1:]
	}
	call.Finish(result)
}

func (f *fakeReplica) Wait(call replication.Call, key []byte) {
	f.waiting = call
	f.waitingAt = string(key)
}

// free checks that a call waits at key, and submits that call again.
func (f *fakeReplica) free(t *testing.T, key string) {
	t.Helper()
	call := f.waiting
	if call == nil || f.waitingAt != key {
		t.Fatalf("no request waits at %q", key)
	}
	f.waiting = nil
	f.Submit(call)
}

func (f *fakeReplica) Route(*op.Op, bool) *wire.Route {
	return &wire.Route{Range: schema.Keys(), Hosts: f.hosts, Leader: f.leader}
}

func (f *fakeReplica) Descriptor() *lut.Descriptor { return &lut.Descriptor{Range: schema.Keys()} }
func (f *fakeReplica) StartTimestamp() kv.Version  { return 1 }

func blockedAt(key string) op.Result { return op.BlockedAt([]byte(key)) }

func TestTheLeaderServesAndAFollowerForwardsToIt(t *testing.T) {
	c := newCluster(t, 1, 2, 3)
	c.place(3, 1, 2, 3)
	c.wantGet(3, "3", nil)
	c.wantGet(2, "2 3", nil)
}

func TestAHostWithNoReplicaGoesByItsTableAndSkipsHostsThatAreDown(t *testing.T) {
	c := newCluster(t, 1, 2, 3)
	c.place(1, 1, 2, 3)
	c.wantGet(5, "5 1", nil)

	c.hosts[1].down = true
	c.place(2, 1, 2, 3)
	c.wantGet(5, "5 2", nil)
}

func TestWithTwoHopsLeftARequestGoesThroughTheZeroPartitionAndAllOnTheWayLearn(t *testing.T) {
	// The partition has moved from host 1 to host 4, and only the canonical table says so.
	c := newCluster(t, 1)
	c.setTable(1, 2)
	c.setTable(zeroHost, 4)
	c.place(4, 4)
	c.wantGet(5, "5 1 9 4", nil)

	c.wantGet(5, "5 4", nil)
	c.wantGet(1, "1 4", nil)
	// Host 6 was not on the way. It takes the wrong way once, where host 1 has two hops left again.
	c.wantGet(6, "6 1 9 4", nil)
	c.wantGet(6, "6 4", nil)
}

func TestACorrectionNamesTheLeader(t *testing.T) {
	c := newCluster(t, 1, 2, 3)
	c.place(3, 1, 2, 3)
	c.wantGet(5, "5 1 3", nil)
	c.wantGet(5, "5 3", nil)
}

func TestTheLastHopIsNotSpentOnACorrectionThatTheCanonicalTableContradicts(t *testing.T) {
	c := newCluster(t, 1)
	c.setTable(zeroHost, 4)
	c.place(4, 4)
	c.hosts[zeroHost].corrections.Learn(&wire.Route{Range: schema.Keys(), Hosts: []kv.HostID{7}, Leader: 7})
	c.wantGet(5, "5 1 9 4", nil)
}

func TestDataStaysWithinReachWhileTheZeroPartitionIsDown(t *testing.T) {
	c := newCluster(t, 1)
	c.setTable(1, 4)
	c.place(4, 4)
	c.hosts[zeroHost].down = true
	c.wantGet(5, "5 1 4", nil)

	c.hosts[1].down = true
	c.wantGet(6, "6", errNoHost)
}

func TestARequestGivesUpAtTheLimitOfHops(t *testing.T) {
	c := newCluster(t, 1)
	c.setTable(zeroHost, 2, 3)
	c.place(3, 2, 3)
	// Host 2 knows the leader, but that would be a fifth hop. Its correction saves the next try.
	c.wantGet(5, "5 1 9 2", errOutOfHops)
	c.wantGet(5, "5 3", nil)
}

func TestAHostThatLacksItsReplicaSendsTheNextTryToTheNextHost(t *testing.T) {
	c := newCluster(t, 1)
	c.setTable(zeroHost, 2, 3)
	c.setTable(2, 2, 3)
	c.place(3, 3)
	c.wantGet(5, "5 1 9 2", errOutOfHops)
	// Host 9 has learned to pass over host 2, though its table lists that host first.
	c.wantGet(5, "5 2 9 3", nil)
}

func TestOnlyTheFirstHostTriesAnotherReplicaWhenThereIsNoLeader(t *testing.T) {
	c := newCluster(t, 1, 2, 3)
	c.place(0, 1, 2, 3)
	c.wantGet(1, "1 2", errNoLeader)
	// Host 2 may be the replica that is cut off, so the next try begins after it.
	c.wantGet(1, "1 3", errNoLeader)
}

func TestADroppedSchemaIsRefusedThoughItsReplicaRemains(t *testing.T) {
	c := newCluster(t, 1)
	leader := c.place(1, 1)
	c.setTable(1)
	c.wantGet(1, "1", errDropped)
	c.wantGet(5, "5 1", errDropped)
	if len(leader.submitted) > 0 {
		t.Error("the replica has got a request")
	}
}

func TestAMisroutedRequestIsTriedThreeTimesOnOneHost(t *testing.T) {
	c := newCluster(t, 1)
	leader := c.place(1, 1)
	misrouted := op.Failed(op.ErrMisrouted)
	leader.results = []op.Result{misrouted, misrouted}
	c.wantGet(1, "1", nil)

	leader.results = []op.Result{misrouted, misrouted, misrouted}
	c.wantGet(1, "1", errNoLeader)
}

func TestABlockedGetWaitsAtItsKeyAsOftenAsItTakes(t *testing.T) {
	c := newCluster(t, 1)
	leader := c.place(1, 1)
	leader.results = slices.Repeat([]op.Result{blockedAt("k")}, 5)
	result := c.start(1, get)
	for range 5 {
		if len(result) > 0 {
			t.Fatal("the get is answered while its key is locked")
		}
		leader.free(t, "k")
	}
	c.wantResult(result, nil)
}

func TestACommitThatIsBlockedThreeTimesGoesBackToItsCoordinator(t *testing.T) {
	c := newCluster(t, 1)
	leader := c.place(1, 1)
	leader.results = []op.Result{blockedAt("a"), blockedAt("b"), blockedAt("a")}
	result := c.start(1, op.Op{Kind: op.Commit, Key: get.Key})
	leader.free(t, "a")
	leader.free(t, "b")
	c.wantResult(result, op.ErrScattered)
}

func TestATransactionThatIsBlockedThreeTimesPreparesIntentsAndCannotBePushed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCluster(t, 1)
		leader := c.place(1, 1)
		h := c.hosts[1]
		h.Coordinator = coordinator.New(coordinator.Options{Self: 1, Feed: h.feed, Do: h.Do, Now: time.Now, Log: slog.New(slog.DiscardHandler)})
		defer h.Coordinator.Close()

		first := op.Item{Key: schema.Key([]byte("a"))}
		last := op.Item{Key: schema.Key([]byte("b"))}
		leader.results = []op.Result{blockedAt("a"), blockedAt("b"), blockedAt("a"), blockedAt("a")}
		c.start(1, op.Op{Kind: op.Txn, Key: last.Key, Value: last.Append(first.Append(nil))})
		leader.free(t, "a")
		leader.free(t, "b")
		synctest.Wait()

		// The coordinator's Prepare now waits at "a". Meanwhile a push of its attempt arrives.
		push := op.Op{Kind: op.Push, Key: last.Key, Context: leader.waiting.Op().Context}
		c.wantResult(c.start(1, push), op.ErrUndecided)
		if want := []op.Kind{op.Txn, op.Txn, op.Txn, op.Prepare}; !slices.Equal(leader.submitted, want) {
			t.Errorf("the replica has got the operations %v, want %v", leader.submitted, want)
		}
	})
}
