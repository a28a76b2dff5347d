package raft

import (
	"encoding/json"
	"math"
	"testing"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication"
)

// fakeMachine is a register for each key. Like the real machine, it keeps its state in the engine
// that has the log, and does not sync it.
type fakeMachine struct {
	t      *testing.T
	engine *store.Engine
	state  fakeState
	// fault, if it is set, is what Apply fails with.
	fault error
}

type fakeState struct {
	Descriptor *lut.Descriptor
	Applied    replication.Position
	Values     map[string]string
}

// fakeCommand is the value of an op.Reconfigure.
type fakeCommand struct {
	Next *lut.Descriptor
	// Fenced makes the command pass the leader's check, and be refused when it is applied.
	Fenced bool
}

var errFenced = kv.ErrRefused.Withf("the command's plan is fenced")

func stateKey(log lut.LogID) []byte { return store.Records.Numbered(uint64(log)) }

func toJSON(t *testing.T, value any) []byte {
	encoded, err := json.Marshal(value)
	must(t, err)
	return encoded
}

func fromJSON[T any](t *testing.T, encoded []byte) (value T) {
	must(t, json.Unmarshal(encoded, &value))
	return value
}

// loadFakeMachine returns the machine that the engine has for d's log, or else a new machine.
func loadFakeMachine(t *testing.T, engine *store.Engine, d *lut.Descriptor) *fakeMachine {
	m := &fakeMachine{t: t, engine: engine}
	stored, found, err := engine.Get(stateKey(d.Log))
	must(t, err)
	if found {
		m.state = fromJSON[fakeState](t, stored)
	} else {
		m.state = fakeState{Descriptor: d, Applied: replication.Position{Index: 1, Term: 1}, Values: map[string]string{}}
	}
	return m
}

func (m *fakeMachine) Descriptor() *lut.Descriptor   { return m.state.Descriptor }
func (m *fakeMachine) Applied() replication.Position { return m.state.Applied }
func (m *fakeMachine) Room() (int64, int64)          { return math.MaxInt64, 0 }
func (m *fakeMachine) RefuseGrowth() *kv.Error       { return nil }

func (m *fakeMachine) Apply(entries []replication.Entry) (int, error) {
	if m.fault != nil {
		return 0, m.fault
	}
	entry := entries[0]
	if entry.Index != m.state.Applied.Index+1 {
		m.t.Errorf("entry %d is applied after entry %d", entry.Index, m.state.Applied.Index)
	}
	for i := range entry.Ops {
		result := m.evaluate(&entry.Ops[i])
		if entry.Results != nil {
			entry.Results[i] = result
		}
	}
	m.state.Applied = entry.Position
	w := m.engine.NewWrites()
	w.Set(stateKey(m.state.Descriptor.Log), toJSON(m.t, m.state))
	return 1, w.Commit()
}

func (m *fakeMachine) evaluate(o *op.Op) op.Result {
	if o.Kind == op.Put {
		m.state.Values[string(o.Key)] = string(o.Value)
		return op.Result{}
	}
	command := fromJSON[fakeCommand](m.t, o.Value)
	if command.Fenced {
		return op.Failed(errFenced)
	}
	m.state.Descriptor = command.Next
	return op.Result{}
}

func (m *fakeMachine) CheckReconfiguration(o *op.Op, _ func(lut.Member) bool) (*lut.Descriptor, *kv.Error) {
	return fromJSON[fakeCommand](m.t, o.Value).Next, nil
}

func (m *fakeMachine) Read(call replication.Call, _ int64) (bool, error) {
	call.Finish(op.Result{Data: []byte(m.state.Values[string(call.Op().Key)])})
	return true, nil
}

func (m *fakeMachine) Capture() *replication.Snapshot {
	return &replication.Snapshot{SnapshotHeader: replication.SnapshotHeader{
		Descriptor: *m.state.Descriptor, Applied: m.state.Applied, State: toJSON(m.t, m.state),
	}}
}

func (m *fakeMachine) Restore(header *replication.SnapshotHeader, staged *store.Staged) error {
	key := stateKey(header.Descriptor.Log)
	must(m.t, staged.Replace(kv.Only(key)))
	must(m.t, staged.Set(key, header.State))
	m.state = fromJSON[fakeState](m.t, header.State)
	return staged.Ingest()
}

// fakeCall is a call that keeps its result.
type fakeCall struct {
	t        *testing.T
	op       op.Op
	finished bool
	result   op.Result
}

func (c *fakeCall) Op() *op.Op { return &c.op }

func (c *fakeCall) Finish(result op.Result) {
	if c.finished {
		c.t.Errorf("the call for %q is finished twice", c.op.Key)
	}
	c.finished = true
	c.result = result
}

func (c *fakeCall) wantWaiting() {
	c.t.Helper()
	if c.finished {
		c.t.Fatalf("the call for %q should still wait, but has the result %+v", c.op.Key, c.result)
	}
}

func (c *fakeCall) wantError(want *kv.Error) {
	c.t.Helper()
	if !c.finished {
		c.t.Fatalf("the call for %q still waits", c.op.Key)
	}
	if c.result.Err != want {
		c.t.Fatalf("the call for %q has the error %v, want %v", c.op.Key, c.result.Err, want)
	}
}

func (c *fakeCall) wantSuccess() {
	c.t.Helper()
	c.wantError(nil)
}

func (c *fakeCall) wantValue(want string) {
	c.t.Helper()
	c.wantSuccess()
	if got := string(c.result.Data); got != want {
		c.t.Fatalf("read %q for %q, want %q", got, c.op.Key, want)
	}
}
