package zero

import (
	"testing"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

// Another survivor, whose view may not name the successor's host, would draw the plan's commands to
// itself for as long as the plan is open.
func TestOnlyTheSuccessorsHostKeepsItsHaltedReplica(t *testing.T) {
	r := newReplica(t, 4)
	defer func() { r.must(r.engine.Close()) }()
	do := func(command Command) Outcome {
		outcome, err := r.apply(command)
		if err != nil {
			t.Fatal(err)
		}
		return outcome
	}
	spec, err := kv.SchemaSpec{Name: "s", Replicas: 4, Store: kv.Memory}.Resolve()
	r.must(err)
	schema := do(Command{Create: &NewSchema{Spec: spec, Groups: [][]kv.HostID{{1, 2, 3, 4}}}}).Schema
	do(Command{Serve: schema})
	for _, host := range r.state.Table().Hosts()[2:] {
		host.Incarnation++
		do(Command{Enrol: &host})
	}
	const source lut.LogID = 7
	keys := schema.Keys()
	do(Command{Halt: [][]byte{keys.Start}})
	do(Command{Succession: &Succession{Plan: r.state.plansIn(keys)[0].ID, Shares: []Share{{Keys: keys, Host: 1, Source: source}}}})

	result, err := r.state.Query(r.engine.Reader, codec.Marshal(Query{PlansIn: &keys}))
	r.must(err)
	answer, err := codec.Unmarshal[Answer](result.Data)
	r.must(err)
	if !answer.Awaits(1, source) || answer.Awaits(2, source) || answer.Awaits(1, source+1) {
		t.Errorf("the successors are %+v", answer.Successors)
	}
}
