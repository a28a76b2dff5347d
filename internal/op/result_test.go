package op_test

import (
	"testing"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
)

func TestAResultKeepsItsDispositionAcrossTheNetwork(t *testing.T) {
	for _, test := range []struct {
		result              op.Result
		want                op.Disposition
		unserved, postponed bool
	}{
		{result: op.Result{}, want: op.Succeeded},
		{result: op.Failed(kv.ErrConditionFailed), want: op.Rejected},
		{result: op.Failed(op.ErrBadStamp), want: op.Rejected},
		{result: op.Failed(op.ErrUndecided), want: op.Rejected},
		{result: op.Failed(op.ErrMisrouted), want: op.Misrouted},
		{result: op.BlockedAt([]byte("key")), want: op.Blocked, postponed: true},
		{result: op.Failed(op.ErrScattered), want: op.Scattered, postponed: true},
		{result: op.Failed(op.ErrAborted), want: op.Aborted, postponed: true},
		{result: op.Failed(kv.ErrOverloaded), want: op.Overloaded, postponed: true},
		{result: op.Failed(kv.ErrUnavailable.Withf("no leader")), want: op.Unavailable, unserved: true, postponed: true},
		{result: op.Failed(kv.ErrOutcomeUnknown), want: op.OutcomeUnknown, unserved: true, postponed: true},
	} {
		var received op.Result
		r := codec.NewReader(test.result.Append(nil))
		received.Read(&r)
		for _, got := range []op.Result{test.result, received} {
			if got.Disposition() != test.want || got.Unserved() != test.unserved || got.Postponed() != test.postponed {
				t.Errorf("%+v: got disposition %d, unserved %v, postponed %v", test, got.Disposition(), got.Unserved(), got.Postponed())
			}
			if test.want == op.Blocked && string(got.BlockingKey()) != "key" {
				t.Errorf("the blocking key is %q", got.BlockingKey())
			}
		}
	}
}
