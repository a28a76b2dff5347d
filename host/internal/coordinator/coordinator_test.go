package coordinator

import (
	"context"
	"log/slog"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication/txn"
)

// These tests play the partitions and the client of a real coordinator, on fake time. They cover what
// the coordinator adds to the machines, whose own stories are in replication/txn. There are three
// partitions, which begin at "", "h" and "p".

var schema = lut.NthSchema(1)

func key(name string) []byte { return schema.Key([]byte(name)) }

// rig is a coordinator whose operations all come to the test.
type rig struct {
	*testing.T
	coordinator *Coordinator
	sent        chan *sentOp
	log         *messages
}

// sentOp is an operation that waits for the test to reply.
type sentOp struct {
	op.Op
	result chan op.Result
}

func (s *sentOp) reply(result op.Result) {
	s.result <- result
	synctest.Wait()
}

func withRig(t *testing.T, story func(*rig)) {
	synctest.Test(t, func(t *testing.T) {
		partitions := []lut.Assignment{{ID: key("")}, {ID: key("h")}, {ID: key("p")}}
		lists := lut.Lists{Groups: []lut.Group{{Hosts: []kv.HostID{1}}}, Schemas: []lut.Schema{{ID: schema}}}
		table, err := lut.Build(lists, slices.Values(partitions), [256]uint64{})
		if err != nil {
			t.Fatal(err)
		}
		r := &rig{T: t, sent: make(chan *sentOp, 64), log: new(messages)}
		r.coordinator = New(Options{Self: 1, Feed: lut.NewFeed(table), Do: r.do, Now: time.Now, Log: slog.New(r.log)})
		defer r.coordinator.Close()
		story(r)
	})
}

func (r *rig) do(ctx context.Context, o op.Op) op.Result {
	sent := &sentOp{Op: o, result: make(chan op.Result, 1)}
	r.sent <- sent
	select {
	case result := <-sent.result:
		return result
	case <-ctx.Done():
		return op.Failed(kv.ErrOutcomeUnknown)
	}
}

// next returns the coordinator's next operation, which must be of this kind.
func (r *rig) next(kind op.Kind) *sentOp {
	r.Helper()
	select {
	case sent := <-r.sent:
		if sent.Kind != kind {
			r.Fatalf("the coordinator sends operation %d, want %d", sent.Kind, kind)
		}
		return sent
	case <-time.After(time.Second):
		r.Fatalf("the coordinator sends nothing, want operation %d", kind)
		return nil
	}
}

func (r *rig) wantSilence() {
	r.Helper()
	select {
	case sent := <-r.sent:
		r.Fatalf("the coordinator sends operation %d", sent.Kind)
	case <-time.After(time.Minute):
	}
}

// wantResolve expects a Resolve with this version, which is zero for an abort, and lets it succeed.
func (r *rig) wantResolve(version kv.Version) {
	r.Helper()
	resolve := r.next(op.Resolve)
	if want := (op.Decision{Version: version}).Append(nil); !slices.Equal(resolve.Value, want) {
		r.Fatalf("the decision is %x, want %x", resolve.Value, want)
	}
	resolve.reply(op.Result{})
}

// clientCall is a client's transaction.
type clientCall struct {
	op      op.Op
	answers chan op.Result
}

func (c *clientCall) Op() *op.Op              { return &c.op }
func (c *clientCall) Finish(result op.Result) { c.answers <- result }

// wantAnswer expects that the client has been answered, with this failure or with none.
func (r *rig) wantAnswer(call *clientCall, failure *kv.Error) {
	r.Helper()
	synctest.Wait()
	if len(call.answers) != 1 {
		r.Fatalf("the client has %d answers", len(call.answers))
	}
	result := <-call.answers
	if (result.Err == nil) != (failure == nil) || failure != nil && !result.Err.Is(failure) {
		r.Fatalf("the client gets %v, want %v", result.Err, failure)
	}
}

// lastPartition is the replica of the partition that begins at "p".
type lastPartition struct{}

func (lastPartition) StartTimestamp() kv.Version { return 5 }
func (lastPartition) Descriptor() *lut.Descriptor {
	return &lut.Descriptor{Range: kv.Range{Start: key("p")}}
}

func (r *rig) begin(kind op.Kind, names ...string) *clientCall {
	call := &clientCall{op: op.Op{Kind: kind, Key: key(names[len(names)-1])}, answers: make(chan op.Result, 2)}
	for _, name := range names {
		item := op.Item{Key: key(name), Steps: [2][]op.Step{{{Kind: kv.OpGet}}}}
		call.op.Value = item.Append(call.op.Value)
	}
	r.coordinator.Begin(call, lastPartition{})
	return call
}

// evaluate answers a Prepare or a ValidatingRead of one key, whose record has this version.
func (s *sentOp) evaluate(version kv.Version) {
	evaluation := op.Evaluation{Records: []kv.Record{{Key: s.Key[op.PrefixBytes:], Version: version}}}
	s.reply(op.Result{Data: evaluation.Append(nil), Resume: kv.After(s.Key)})
}

// attempt returns the attempt that has sent a Prepare, a Commit or a Push.
func (s *sentOp) attempt() *op.Attempt {
	attempt := new(op.Attempt)
	r := codec.NewReader(s.Context)
	attempt.Read(&r)
	return attempt
}

// messages is a slog.Handler that keeps every message.
type messages struct {
	mu   sync.Mutex
	seen []string
}

func (*messages) Enabled(context.Context, slog.Level) bool { return true }
func (m *messages) WithAttrs([]slog.Attr) slog.Handler     { return m }
func (m *messages) WithGroup(string) slog.Handler          { return m }

func (m *messages) Handle(_ context.Context, record slog.Record) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.seen = append(m.seen, record.Message)
	return nil
}

// wantLog checks the messages since the last call.
func (r *rig) wantLog(want ...string) {
	r.Helper()
	synctest.Wait()
	r.log.mu.Lock()
	defer r.log.mu.Unlock()
	if !slices.Equal(r.log.seen, want) {
		r.Fatalf("the log has %q, want %q", r.log.seen, want)
	}
	r.log.seen = nil
}

func TestEachStepIsLoggedAndTheRecordIsDeletedAtTheEnd(t *testing.T) {
	withRig(t, func(r *rig) {
		call := r.begin(op.Txn, "a", "z")
		r.next(op.Prepare).evaluate(1)
		r.wantLog("a transaction has locked some keys", "a transaction has its locks")

		commit := r.next(op.Commit)
		commit.reply(op.Result{Version: 9, Data: commit.attempt().ID[:]})
		r.wantLog("a transaction has committed")
		r.wantAnswer(call, nil)

		r.wantResolve(9)
		r.wantLog("a transaction has resolved its locks")

		record := txn.Leftover{Attempt: *commit.attempt(), Decision: &op.Decision{Version: 9}}
		r.coordinator.StartRecovery(func() []txn.Partition { return []txn.Partition{{Leftovers: []txn.Leftover{record}}} })
		if deletion := r.next(op.DeleteTxnRecords); !slices.Equal(deletion.Value, record.ID[:]) {
			r.Errorf("the records %x are deleted, want %x", deletion.Value, record.ID)
		}
	})
}

func TestPushesAreHeldOffUntilTheAnswerToACommitIsLost(t *testing.T) {
	withRig(t, func(r *rig) {
		call := r.begin(op.Txn, "a", "z")
		r.next(op.Prepare).evaluate(1)
		commit := r.next(op.Commit)
		if !r.coordinator.Undecided(&op.Op{Kind: op.Push, Context: commit.attempt().Append(nil)}) {
			r.Error("a push could abort an attempt that is about to commit")
		}

		commit.reply(op.Failed(kv.ErrOutcomeUnknown))
		r.wantAnswer(call, kv.ErrOutcomeUnknown)
		push := r.next(op.Push)
		if r.coordinator.Undecided(&push.Op) {
			r.Error("the coordinator holds off its own push")
		}

		// Unlike the commit, a push is sent again when its answer is lost.
		push.reply(op.Failed(kv.ErrOutcomeUnknown))
		r.next(op.Push).reply(op.Result{Data: op.Decision{Version: 9}.Append(nil)})
		r.wantResolve(9)
		r.wantSilence()
	})
}

func TestAPrepareIsSentAgainOnlyWhileItIsKnownNotToBeApplied(t *testing.T) {
	withRig(t, func(r *rig) {
		call := r.begin(op.Txn, "a", "z")
		r.next(op.Prepare).reply(op.Failed(kv.ErrUnavailable))
		r.next(op.Prepare).reply(op.Failed(kv.ErrOverloaded))
		r.next(op.Prepare).reply(op.Failed(kv.ErrOutcomeUnknown))
		r.wantAnswer(call, kv.ErrUnavailable)
		r.wantSilence()
	})
}

func TestAnUnavailablePartitionIsTriedForAboutASecond(t *testing.T) {
	withRig(t, func(r *rig) {
		start := time.Now()
		call := r.begin(op.Txn, "a", "z")
		for len(call.answers) == 0 {
			r.next(op.Prepare).reply(op.Failed(kv.ErrUnavailable))
		}
		r.wantAnswer(call, kv.ErrUnavailable)
		if took := time.Since(start); took != 2*lastPause-firstPause {
			r.Errorf("the tries took %v", took)
		}
	})
}

func TestTheTimeoutIsForEachStepAndNotForTheWholeTransaction(t *testing.T) {
	withRig(t, func(r *rig) {
		call := r.begin(op.Txn, "a", "k", "z")
		for range 2 {
			prepare := r.next(op.Prepare)
			time.Sleep(progressTimeout - time.Second)
			prepare.evaluate(1)
		}
		r.next(op.Commit) // which is never answered
		time.Sleep(progressTimeout - time.Second)
		if len(call.answers) > 0 {
			r.Fatal("the transaction has timed out early")
		}
		time.Sleep(time.Second)
		r.wantAnswer(call, kv.ErrOutcomeUnknown)
	})
}

func TestAReadOnlyTransactionThatKeepsSeeingChangesPreparesIntents(t *testing.T) {
	withRig(t, func(r *rig) {
		call := r.begin(op.ReadOnlyTxn, "a", "z")
		for round := range kv.Version(4) {
			// Both reads of a round are in flight before either has its result.
			reads := []*sentOp{r.next(op.ValidatingRead), r.next(op.ValidatingRead)}
			for _, read := range reads {
				read.evaluate(round + 1)
			}
		}
		r.wantLog("a read-only transaction had to prepare intents")
		r.next(op.Prepare).evaluate(5)
		r.next(op.Commit).reply(op.Result{})
		r.wantAnswer(call, nil)
		r.wantResolve(0)
	})
}

func TestTheRecoveryFinishesATransactionWhoseCoordinatorHasDied(t *testing.T) {
	withRig(t, func(r *rig) {
		record := txn.Leftover{Decision: &op.Decision{Version: 9}, Intents: []kv.Range{kv.Only(key("a"))}}
		start := time.Now()
		r.coordinator.StartRecovery(func() []txn.Partition { return []txn.Partition{{Leftovers: []txn.Leftover{record}}} })
		r.wantResolve(9)
		if waited := time.Since(start); waited != 2*scanInterval {
			r.Errorf("the recovery began after %v, want at the second scan", waited)
		}
		r.wantLog("finished a transaction for its coordinator")
		r.next(op.DeleteTxnRecords)
	})
}

func TestCloseAnswersEveryTransaction(t *testing.T) {
	withRig(t, func(r *rig) {
		reading := r.begin(op.ReadOnlyTxn, "a", "z")
		r.next(op.ValidatingRead)
		r.coordinator.Close()
		r.wantAnswer(reading, kv.ErrUnavailable)
		late := r.begin(op.Txn, "a", "z")
		r.wantAnswer(late, errStopping)
	})
}
