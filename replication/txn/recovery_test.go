package txn_test

import (
	"testing"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/replication/txn"
)

// leader is a host that leads one partition, in which attempts have left something.
type leader struct {
	*testing.T
	registry  *txn.Registry
	recovery  *txn.Recovery
	leftovers []txn.Leftover
}

func newLeader(t *testing.T, leftovers ...txn.Leftover) *leader {
	return &leader{T: t, registry: txn.NewRegistry(), recovery: txn.NewRecovery(), leftovers: leftovers}
}

func intentsOf(id op.AttemptID) txn.Leftover {
	return txn.Leftover{Attempt: op.Attempt{ID: id, Anchor: key("z")}, Intents: []kv.Range{keys("a", "c")}}
}

func recordOf(id op.AttemptID) txn.Leftover {
	record := intentsOf(id)
	record.Decision = &op.Decision{Version: 9}
	return record
}

func (l *leader) scan(wantTasks int) []*txn.Task {
	l.Helper()
	partitions := []txn.Partition{{Log: 7, FirstKey: key(""), Leftovers: l.leftovers}}
	tasks := l.recovery.Scan(partitions, l.registry.TakeObsolete(), l.registry.Running)
	if len(tasks) != wantTasks {
		l.Fatalf("the scan starts %d tasks, want %d", len(tasks), wantTasks)
	}
	return tasks
}

// scanAndRun expects a scan to start one task, plays that task's story, and returns what Finish reports.
func (l *leader) scanAndRun(play func(*story)) bool {
	l.Helper()
	task := l.scan(1)[0]
	s := newStory(l.T, task)
	play(s)
	s.expect("done")
	return l.recovery.Finish(task)
}

func TestIntentsThatOutlastAScanArePushedUntilTheyAreDecided(t *testing.T) {
	l := newLeader(t, intentsOf(thisAttempt))
	l.scan(0)
	l.scanAndRun(func(s *story) {
		push := s.expect("push z")
		l.scan(0) // the task is still running
		s.reply(push, op.Failed(op.ErrUndecided))
	})
	finished := l.scanAndRun(func(s *story) {
		s.exchange("push z", decidedAt(9))
		s.exchange("resolve a..c at 9", ok)
	})
	if finished {
		t.Error("one partition's intents are taken for all of the transaction's")
	}
}

func TestARecordIsDeletedOnlyAfterAllItsIntentsAreResolved(t *testing.T) {
	l := newLeader(t, recordOf(thisAttempt))
	l.scan(0)
	finished := l.scanAndRun(func(s *story) {
		s.exchange("resolve a..c at 9", op.Result{Resume: key("b")})
		s.exchange("resolve b..c at 9", op.Failed(kv.ErrUnavailable))
	})
	if finished {
		t.Error("the transaction is finished, though an intent may remain")
	}
	// The next task starts again from the record's own ranges, which the first has not changed.
	finished = l.scanAndRun(func(s *story) { s.exchange("resolve a..c at 9", ok) })
	if !finished {
		t.Error("the transaction is not finished")
	}
	l.scanAndRun(func(s *story) { s.exchange("delete 1 records", ok) })
}

func TestRunningAttemptsAreLeftAloneAndTheirRecordsDeletedTogether(t *testing.T) {
	l := newLeader(t, recordOf(thisAttempt), recordOf(otherAttempt))
	l.registry.Begin(thisAttempt)
	l.registry.Begin(otherAttempt)
	l.registry.Answered(thisAttempt)
	l.scan(0)
	l.scan(0)
	l.registry.End(thisAttempt, true)
	l.registry.End(otherAttempt, true)
	l.scanAndRun(func(s *story) { s.exchange("delete 2 records", lost) })

	// The deletion has failed, so both records are now like any others that were left behind.
	l.scan(0)
	l.scan(2)
}

func TestManyRecordsAreDeletedInSeveralEntries(t *testing.T) {
	l := newLeader(t)
	for i := range 1001 {
		id := op.AttemptID{byte(i), byte(i >> 8)}
		l.leftovers = append(l.leftovers, recordOf(id))
		l.registry.Begin(id)
		l.registry.End(id, true)
	}
	l.scanAndRun(func(s *story) {
		s.exchange("delete 1000 records", ok)
		s.exchange("delete 1 records", ok)
	})
}
