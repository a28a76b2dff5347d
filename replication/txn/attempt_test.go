package txn_test

import (
	"bytes"
	"fmt"
	"reflect"
	"testing"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/replication/txn"
)

var thisAttempt, otherAttempt = op.AttemptID{1}, op.AttemptID{2}

// begin starts an attempt whose anchor lies in the partition that begins at "p".
func begin(t *testing.T, o *op.Op) (*story, *txn.Attempt) {
	attempt := txn.NewAttempt(o, txn.Start{ID: thisAttempt, Now: 1000, Timestamp: 5, AnchorRange: kv.Range{Start: key("p")}})
	return newStory(t, attempt), attempt
}

// beginPrepared starts an attempt at the keys "a" and "z", and takes it to just before its Commit.
func beginPrepared(t *testing.T) (*story, *txn.Attempt) {
	s, attempt := begin(t, transaction(op.Txn, "a", "z"))
	s.exchange("prepare a", preparedTo("a"))
	s.expect("prepared some", "prepared all")
	return s, attempt
}

func wantObsolete(t *testing.T, attempt *txn.Attempt, want bool) {
	t.Helper()
	if got := attempt.RecordObsolete(); got != want {
		t.Errorf("RecordObsolete is %v, want %v", got, want)
	}
}

func TestAnAttemptPreparesInKeyOrderAndAnswersBeforeItResolves(t *testing.T) {
	s, attempt := begin(t, transaction(op.Txn, "a", "b", "k", "q", "z"))
	first := s.expect("prepare a b")
	s.expect("wait")
	s.reply(first, preparedTo("b"))
	s.expect("prepared some")
	s.exchange("prepare k", preparedTo("k"))
	s.expect("prepared some", "prepared all")
	s.exchange("commit q z", committedBy(thisAttempt, 9))
	answer := s.expect("committed", "answer version 9")
	if answer.Result.Data != nil {
		t.Error("the client is sent the attempt's id")
	}

	// The two partitions resolve at the same time, and may reply in any order.
	left := s.expect("resolve a..b+ at 9")
	s.exchange("resolve k..k+ at 9", ok)
	s.expect("wait")
	wantObsolete(t, attempt, false)
	s.reply(left, ok)
	s.expect("resolved", "done")
	wantObsolete(t, attempt, true)
}

// Hosts of the first release evaluate these operations, so every field must stay as it is.
func TestTheOperationsOfAnAttemptFieldByField(t *testing.T) {
	o := transaction(op.Txn, "a", "z")
	first, last := op.Items(o.Value).Below(key("z"))
	identity := op.Attempt{ID: thisAttempt, Anchor: key("z"), StartTimestamp: 5}
	found := op.Evaluation{Branch: op.Else, Clock: 7, Records: []kv.Record{{Key: []byte("a"), Value: []byte("1"), Version: 3}}}
	request := op.CommitRequest{Attempt: identity, Intents: []kv.Range{kv.Only(key("a"))}, Evaluated: found}
	decision := op.Decision{Version: 9, Branch: op.Else}
	want := []op.Op{
		{Kind: op.Prepare, Key: key("a"), Value: first, Number: 2, Expiry: op.Expiry{Expires: 1000}, Context: identity.Append(nil)},
		{Kind: op.Commit, Key: key("z"), Value: last, Number: 2, Expiry: op.Expiry{Expires: 1000}, ID: o.ID, Context: request.Append(nil)},
		{Kind: op.Push, Key: key("z"), Context: identity.Append(nil)},
		{Kind: op.Resolve, Key: key("a"), End: kv.After(key("a")), Value: decision.Append(nil), Context: thisAttempt[:]},
	}

	s, _ := begin(t, o)
	prepare := s.exchange("prepare a", evaluatedTo("a", found))
	s.expect("prepared some", "prepared all")
	commit := s.exchange("commit z", lost)
	s.expect("answer outcome_unknown")
	push := s.exchange("push z", op.Result{Data: decision.Append(nil)})
	resolve := s.exchange("resolve a..a+ at 9", ok)
	for i, got := range []op.Op{prepare, commit, push, resolve} {
		if !reflect.DeepEqual(got, want[i]) {
			t.Errorf("got  %+v\nwant %+v", got, want[i])
		}
	}
}

func TestAPushOvertakesTheCommit(t *testing.T) {
	s, attempt := beginPrepared(t)
	// Another leader's push has reached the anchor's log first.
	s.exchange("commit z", op.Failed(op.ErrAborted))
	s.expect("answer unavailable")
	s.exchange("drop a..a+", ok)
	s.expect("resolved", "done")
	wantObsolete(t, attempt, false)
}

func TestTheAnswerToACommitIsLost(t *testing.T) {
	loseAnswer := func(t *testing.T) (*story, *txn.Attempt) {
		s, attempt := beginPrepared(t)
		s.exchange("commit z", lost)
		s.expect("answer outcome_unknown")
		return s, attempt
	}
	t.Run("and the commit was applied", func(t *testing.T) {
		s, attempt := loseAnswer(t)
		s.exchange("push z", decidedAt(9))
		s.exchange("resolve a..a+ at 9", ok)
		s.expect("resolved", "done")
		wantObsolete(t, attempt, true)
	})
	t.Run("and the push gets there first", func(t *testing.T) {
		s, attempt := loseAnswer(t)
		s.exchange("push z", aborted)
		s.exchange("drop a..a+", ok)
		s.expect("resolved", "done")
		wantObsolete(t, attempt, false)
	})
	t.Run("and the push fails, so the intents must stay", func(t *testing.T) {
		s, attempt := loseAnswer(t)
		s.exchange("push z", op.Failed(kv.ErrUnavailable))
		s.expect("done")
		wantObsolete(t, attempt, false)
	})
}

func TestAPrepareOfUnknownOutcomeEndsTheAttempt(t *testing.T) {
	s, _ := begin(t, transaction(op.Txn, "a", "k", "z"))
	s.exchange("prepare a", preparedTo("a"))
	s.expect("prepared some")
	s.exchange("prepare k", lost)
	// No Commit was sent, so the client can be told for certain that nothing was applied.
	s.expect("answer unavailable")
	s.exchange("drop a..a+", ok)
	s.expect("resolved", "done")
}

func TestAPrepareWhoseAnswerCannotBeReadHasItsIntentsDropped(t *testing.T) {
	s, _ := begin(t, transaction(op.Txn, "a", "z"))
	s.exchange("prepare a", op.Result{Resume: kv.After(key("a"))})
	s.expect("answer unavailable")
	s.exchange("drop a..a+", ok)
	s.expect("resolved", "done")
}

func TestOnlyWhatCanDoNoHarmTwiceIsSentAgainAfterAnUnknownOutcome(t *testing.T) {
	unavailable := op.Failed(kv.ErrUnavailable)
	undecided := op.Failed(op.ErrUndecided)
	for kind, want := range map[op.Kind]bool{op.Prepare: false, op.Commit: false, op.Push: true, op.Resolve: true, op.ValidatingRead: true} {
		if got := txn.MayResend(kind, &lost); got != want {
			t.Errorf("operation %d after an unknown outcome: MayResend is %v", kind, got)
		}
		if !txn.MayResend(kind, &unavailable) {
			t.Errorf("operation %d is not sent again, though it was not applied", kind)
		}
		if txn.MayResend(kind, &ok) || txn.MayResend(kind, &undecided) {
			t.Errorf("operation %d is sent again, though it has been answered", kind)
		}
	}
}

func TestIntentsAreSplitAcrossPartitionsBeforeTheyAreResolved(t *testing.T) {
	s, attempt := begin(t, transaction(op.Txn, "a", "f", "z"))
	s.exchange("prepare a f", preparedTo("f"))
	s.expect("prepared some", "prepared all")
	s.exchange("commit z", committedBy(thisAttempt, 9))
	s.expect("committed", "answer version 9")
	// The first partition has split at "d" meanwhile.
	s.exchange("resolve a..f+ at 9", op.Result{Resume: key("d")})
	wantObsolete(t, attempt, false)
	s.exchange("resolve d..f+ at 9", ok)
	s.expect("resolved", "done")
	wantObsolete(t, attempt, true)
}

func TestTheTransactionRecordOutlivesAResolveThatFails(t *testing.T) {
	s, attempt := beginPrepared(t)
	s.exchange("commit z", committedBy(thisAttempt, 9))
	s.expect("committed", "answer version 9")
	s.exchange("resolve a..a+ at 9", lost)
	s.expect("done")
	wantObsolete(t, attempt, false)
}

func TestARetryGetsTheDeduplicationRecordOfAnotherAttempt(t *testing.T) {
	s, attempt := beginPrepared(t)
	s.exchange("commit z", committedBy(otherAttempt, 4))
	// The client gets the first attempt's result, and "a" is not incremented a second time.
	s.expect("committed", "answer version 4")
	s.exchange("drop a..a+", ok)
	s.expect("resolved", "done")
	wantObsolete(t, attempt, false)
}

func TestAPartitionPreparesOnlySomeOfItsItems(t *testing.T) {
	s, _ := begin(t, transaction(op.Txn, "a", "b", "c", "z"))
	// "b" is locked, or has been split off.
	s.exchange("prepare a b c", preparedTo("a"))
	s.expect("prepared some")
	s.exchange("prepare b c", preparedTo("c"))
	s.expect("prepared some", "prepared all", "commit z")
}

func TestAScatteredCommitIsSentAgainWithOnlyTheAnchor(t *testing.T) {
	s, _ := begin(t, transaction(op.Txn, "a", "q", "z"))
	s.exchange("prepare a", preparedTo("a"))
	s.expect("prepared some", "prepared all")
	s.exchange("commit q z", op.Failed(op.ErrScattered))
	s.exchange("prepare q", preparedTo("q"))
	s.expect("prepared some", "prepared all", "commit z")
}

func TestKeysOfOnePartitionThatWereNeverAllFreeArePreparedFirst(t *testing.T) {
	s, _ := begin(t, transaction(op.Txn, "q", "r", "z"))
	s.exchange("prepare q r", preparedTo("r"))
	s.expect("prepared some", "prepared all", "commit z")
}

func TestACommitThatIsRefusedForItsDateTellsTheClientTheTime(t *testing.T) {
	s, _ := beginPrepared(t)
	s.exchange("commit z", op.Result{Err: op.ErrBadStamp, Number: 77})
	if answer := s.expect("answer bad_stamp"); answer.Result.Number != 77 {
		t.Errorf("the time is %d", answer.Result.Number)
	}
	s.exchange("drop a..a+", ok)
}

func TestAReadOnlyAttemptDropsItsIntents(t *testing.T) {
	s, _ := begin(t, transaction(op.ReadOnlyTxn, "a", "z"))
	s.exchange("prepare a", preparedTo("a"))
	s.expect("prepared some", "prepared all")
	if commit := s.exchange("commit z", ok); !commit.KeysOnly {
		t.Error("the Commit is not marked as read-only")
	}
	s.expect("committed", "answer version 0")
	s.exchange("drop a..a+", ok)
}

func TestAtMostSixteenResolvesAreInFlight(t *testing.T) {
	var names []string
	for c := 'a'; c <= 'q'; c++ {
		names = append(names, fmt.Sprintf("a%c", c))
	}
	s, _ := begin(t, transaction(op.Txn, append(names, "z")...))
	s.table = tableSplitAt(t, append(names, "p")...)
	for _, name := range names {
		s.exchange("prepare "+name, preparedTo(name))
		s.expect("prepared some")
	}
	s.expect("prepared all")
	s.exchange("commit z", committedBy(thisAttempt, 9))
	s.expect("committed", "answer version 9")
	var last txn.Step
	for _, name := range names[:16] {
		last = s.expect("resolve " + name + ".." + name + "+ at 9")
		if last.Alone || !bytes.Equal(last.Op.Context, thisAttempt[:]) {
			t.Fatalf("the step is %+v", last)
		}
	}
	s.expect("wait")
	s.reply(last, ok)
	s.expect("resolve aq..aq+ at 9", "wait")
}
