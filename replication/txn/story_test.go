package txn_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication/txn"
)

// The tests here are stories. Each says what a machine must do next, and what the partitions reply.
// Unless a story says otherwise there are three partitions, which begin at "", "h" and "p".

var schema = lut.NthSchema(1)

func key(name string) []byte { return schema.Key([]byte(name)) }

func keys(start, end string) kv.Range { return kv.Range{Start: key(start), End: key(end)} }

// name is the reverse of key. It writes the key that follows "a" as "a+".
func name(key []byte) string { return strings.ReplaceAll(string(key[op.PrefixBytes:]), "\x00", "+") }

func tableSplitAt(t *testing.T, boundaries ...string) *lut.Table {
	partitions := []lut.Assignment{{ID: key("")}}
	for _, boundary := range boundaries {
		partitions = append(partitions, lut.Assignment{ID: key(boundary)})
	}
	lists := lut.Lists{Groups: []lut.Group{{Hosts: []kv.HostID{1}}}, Schemas: []lut.Schema{{ID: schema}}}
	table, err := lut.Build(lists, slices.Values(partitions), [256]uint64{})
	if err != nil {
		t.Fatal(err)
	}
	return table
}

// transaction returns a Txn that increments the keys, or a ReadOnlyTxn that gets them.
func transaction(kind op.Kind, names ...string) *op.Op {
	o := &op.Op{Kind: kind, Key: key(names[len(names)-1])}
	step := op.Step{Kind: kv.OpGet}
	if kind == op.Txn {
		step = op.Step{Kind: kv.OpIncr, By: 1}
		o.Number = int64(len(names))
		o.ID = op.WriteID{Sequence: 1, FirstTry: 1}
	}
	for _, name := range names {
		item := op.Item{Key: key(name), Steps: [2][]op.Step{{step}}}
		o.Value = item.Append(o.Value)
	}
	return o
}

// story plays the driver of one machine.
type story struct {
	*testing.T
	machine txn.Machine
	table   *lut.Table
}

func newStory(t *testing.T, machine txn.Machine) *story {
	return &story{T: t, machine: machine, table: tableSplitAt(t, "h", "p")}
}

// expect takes the machine's next steps, which must have these descriptions. It returns the last step.
func (s *story) expect(descriptions ...string) (step txn.Step) {
	s.Helper()
	for _, want := range descriptions {
		step = s.machine.Next(s.table)
		if got := describe(step); got != want {
			s.Fatalf("the next step is %q, want %q", got, want)
		}
	}
	return step
}

// exchange expects a Send step, and gives the machine its result.
func (s *story) exchange(description string, result op.Result) op.Op {
	s.Helper()
	step := s.expect(description)
	s.reply(step, result)
	return step.Op
}

func (s *story) reply(to txn.Step, result op.Result) { s.machine.Take(to.Tag, result) }

var milestones = map[txn.Milestone]string{
	txn.PreparedSome: "prepared some", txn.PreparedAll: "prepared all", txn.Committed: "committed", txn.Resolved: "resolved",
}

func describe(step txn.Step) string {
	switch step.Action {
	case txn.Send:
		return describeOp(step.Op)
	case txn.Report:
		return milestones[step.Milestone]
	case txn.Answer:
		if step.Result.Err != nil {
			return fmt.Sprint("answer ", step.Result.Err.Code)
		}
		return fmt.Sprintf("answer version %d", step.Result.Version)
	case txn.Wait:
		return "wait"
	default:
		return "done"
	}
}

func describeOp(o op.Op) string {
	switch o.Kind {
	case op.Prepare:
		return "prepare " + itemNames(o.Value)
	case op.Commit:
		return "commit " + itemNames(o.Value)
	case op.ValidatingRead:
		if o.KeysOnly {
			return "validate " + itemNames(o.Value)
		}
		return "read " + itemNames(o.Value)
	case op.Push:
		return "push " + name(o.Key)
	case op.Resolve:
		var decision op.Decision
		r := codec.NewReader(o.Value)
		decision.Read(&r)
		if decision.Version == 0 {
			return fmt.Sprintf("drop %s..%s", name(o.Key), name(o.End))
		}
		return fmt.Sprintf("resolve %s..%s at %d", name(o.Key), name(o.End), decision.Version)
	case op.DeleteTxnRecords:
		return fmt.Sprintf("delete %d records", len(o.Value)/len(op.AttemptID{}))
	default:
		return fmt.Sprintf("operation %d", o.Kind)
	}
}

func itemNames(items op.Items) string {
	var names []string
	for len(items) > 0 {
		names = append(names, name(items.First()))
		_, items = items.Next()
	}
	return strings.Join(names, " ")
}

// The replies of partitions.

var (
	ok      = op.Result{}
	lost    = op.Failed(kv.ErrOutcomeUnknown)
	aborted = op.Result{Data: op.Decision{}.Append(nil)}
)

// evaluatedTo answers a Prepare or a ValidatingRead that has got as far as the key last.
func evaluatedTo(last string, evaluation op.Evaluation) op.Result {
	return op.Result{Data: evaluation.Append(nil), Resume: kv.After(key(last))}
}

func preparedTo(last string) op.Result { return evaluatedTo(last, op.Evaluation{}) }

// committedBy answers a Commit with the transaction record of an attempt.
func committedBy(id op.AttemptID, version kv.Version) op.Result {
	return op.Result{Version: version, Data: id[:]}
}

// decidedAt answers a Push of an attempt that has committed.
func decidedAt(version kv.Version) op.Result {
	return op.Result{Data: op.Decision{Version: version}.Append(nil)}
}
