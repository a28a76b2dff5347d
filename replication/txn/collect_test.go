package txn_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/replication/txn"
)

// partitionClock is the clock of every partition in these stories.
const partitionClock = 10

func collect(t *testing.T, names ...string) (*story, *txn.DoubleCollect) {
	machine := txn.NewDoubleCollect(transaction(op.ReadOnlyTxn, names...), tableSplitAt(t, "h", "p"))
	return newStory(t, machine), machine
}

// found answers a read that has found one key.
func found(name string, version kv.Version) op.Result {
	record := kv.Record{Key: []byte(name), Version: version}
	return evaluatedTo(name, op.Evaluation{Clock: partitionClock, Records: []kv.Record{record}})
}

// missing answers a read of the key "a", which has no record, in a partition that last removed a key at lastRemoval.
func missing(lastRemoval kv.Version) op.Result {
	result := evaluatedTo("a", op.Evaluation{Clock: partitionClock})
	result.Version = lastRemoval
	return result
}

func wantResult(s *story, machine *txn.DoubleCollect, want string) {
	s.Helper()
	s.expect("done")
	result, ok := machine.Result()
	var words []string
	for _, record := range result.Records {
		words = append(words, fmt.Sprintf("%s@%d", record.Key, record.Version))
	}
	if result.Err != nil {
		words = append(words, fmt.Sprint(result.Err.Code))
	}
	if !ok {
		words = append(words, "needs an attempt")
	}
	if got := strings.Join(words, " "); got != want {
		s.Errorf("the result is %q, want %q", got, want)
	}
}

func TestTheSecondRoundWaitsForAllOfTheFirst(t *testing.T) {
	s, machine := collect(t, "a", "z")
	slow := s.expect("read a")
	s.exchange("read z", found("z", 2))
	s.expect("wait")
	s.reply(slow, found("a", 1))
	s.exchange("validate a", found("a", 1))
	s.exchange("validate z", found("z", 2))
	wantResult(s, machine, "a@1 z@2")
}

func TestADoubleCollectSeesAChangeAndReadsAgain(t *testing.T) {
	s, machine := collect(t, "a", "z")
	// A transaction writes both keys at version 11, between the two reads of the first round.
	s.exchange("read a", found("a", 1))
	s.exchange("read z", found("z", 11))
	s.exchange("validate a", found("a", 11))
	s.exchange("validate z", found("z", 11))

	s.exchange("read a", found("a", 11))
	s.exchange("read z", found("z", 11))
	s.exchange("validate a", found("a", 11))
	s.exchange("validate z", found("z", 11))
	wantResult(s, machine, "a@11 z@11")
}

func TestADoubleCollectGivesUpAfterTwoChanges(t *testing.T) {
	s, machine := collect(t, "a")
	s.exchange("read a", found("a", 1))
	s.exchange("validate a", found("a", 2))
	s.exchange("read a", found("a", 2))
	s.exchange("validate a", found("a", 3))
	wantResult(s, machine, "needs an attempt")
}

func TestAKeyThatIsMissingTwiceMayHaveComeAndGone(t *testing.T) {
	s, machine := collect(t, "a")
	s.exchange("read a", missing(3))
	s.exchange("validate a", missing(partitionClock+1))

	// A removal from before the first round is no change.
	s.exchange("read a", missing(partitionClock))
	s.exchange("validate a", missing(partitionClock))
	wantResult(s, machine, "")
}

func TestAReadGoesOnWhereASplitPartitionEnds(t *testing.T) {
	s, machine := collect(t, "a", "f")
	s.exchange("read a f", found("a", 1))
	s.exchange("read f", found("f", 2))
	s.exchange("validate a f", found("a", 1))
	s.exchange("validate f", found("f", 2))
	wantResult(s, machine, "a@1 f@2")
}

func TestAFailedValidationIsAChangeButAFailedReadIsTheAnswer(t *testing.T) {
	s, machine := collect(t, "a")
	s.exchange("read a", missing(0))
	s.exchange("validate a", lost)
	s.exchange("read a", lost)
	wantResult(s, machine, "unavailable")
}

func TestADoubleCollectStopsOnceItHasReadTooMuch(t *testing.T) {
	large := func(name string) op.Result {
		record := kv.Record{Key: []byte(name), Value: make([]byte, kv.MaxTxnBytes/2)}
		return evaluatedTo(name, op.Evaluation{Records: []kv.Record{record}})
	}
	s, machine := collect(t, "a", "k", "z")
	s.exchange("read a", large("a"))
	s.exchange("read k", large("k"))
	wantResult(s, machine, "too_large")
}
