package zero

import (
	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/plan"
)

// Command is one change to the zero partition. Exactly one field is set.
type Command struct {
	// Enrol adds the host with that nonce, or updates it. Its ID is ignored.
	Enrol *lut.Host `msgpack:",omitempty"`
	// Mark changes a host's state, and Stats is a host's heartbeat.
	Mark  *Mark  `msgpack:",omitempty"`
	Stats *Stats `msgpack:",omitempty"`

	// Set changes a setting, Pause pauses or resumes the balancer, and Grant and Revoke
	// add and remove a token.
	Set    *kv.Setting `msgpack:",omitempty"`
	Pause  *bool       `msgpack:",omitempty"`
	Grant  *lut.Token  `msgpack:",omitempty"`
	Revoke *string     `msgpack:",omitempty"`

	// Propose records each draft that can be carried out.
	Propose []Draft `msgpack:",omitempty"`
	// Result reports the progress or the end of a plan.
	Result *Result `msgpack:",omitempty"`
	// Halt holds a key of each in-memory partition that has lost its majority, and Succession ends a halt.
	Halt       [][]byte    `msgpack:",omitempty"`
	Succession *Succession `msgpack:"Bequeath,omitempty"`

	// A schema is created by Create and then Serve, and dropped by BeginDrop and then FinishDrop.
	Create *NewSchema `msgpack:",omitempty"`
	// Alter takes only a name and a number of replicas.
	Alter      *kv.SchemaSpec `msgpack:",omitempty"`
	Install    *Restored      `msgpack:",omitempty"`
	Serve      lut.SchemaID   `msgpack:",omitempty"`
	BeginDrop  *string        `msgpack:",omitempty"`
	FinishDrop lut.SchemaID   `msgpack:",omitempty"`

	// Raise and Join exist from level 2 on.
	Raise *Raise `msgpack:",omitempty"`
	Join  *Join  `msgpack:",omitempty"`
}

// Op returns the command as an operation.
func (c Command) Op(id op.WriteID) op.Op {
	return op.Op{Kind: op.ZeroCommand, Value: codec.Marshal(c), ID: id}
}

// Outcome is the result of a Command that did not fail.
type Outcome struct {
	// Version is that of the first table that shows the change.
	Version uint64
	Host    kv.HostID    `msgpack:",omitempty"`
	Schema  lut.SchemaID `msgpack:",omitempty"`
	// Plan is the last plan that a Propose has recorded.
	Plan plan.ID `msgpack:",omitempty"`
}

// Apply evaluates a command into batch. It returns the delta, if the table has
// changed. If batch is not committed, s must not be used again.
//
// A command's failure is stored with its text, so that text is part of the format.
func (s *State) Apply(batch *store.Batch, encoded []byte, now int64) (op.Result, *lut.Delta, error) {
	command, err := codec.Unmarshal[Command](encoded)
	if err != nil {
		return op.Failed(kv.ErrInvalid.Withf("the command cannot be read: %v", err)), nil, nil
	}
	c := s.begin(batch)
	c.now = now
	var outcome Outcome
	var failure *kv.Error
	switch {
	case command.Enrol != nil:
		outcome.Host, failure = c.enrolWithoutLevel(*command.Enrol)
	case command.Join != nil:
		outcome.Host, failure = c.join(*command.Join)
	case command.Raise != nil:
		failure = c.raise(*command.Raise)
	case command.Mark != nil:
		failure = c.mark(*command.Mark)
	case command.Stats != nil:
		c.putStats(*command.Stats)
	case command.Pause != nil:
		c.pause(*command.Pause)
	case len(command.Propose) > 0:
		outcome.Plan, failure = c.propose(command.Propose)
	case command.Result != nil:
		failure = c.applyResult(command.Result)
	case len(command.Halt) > 0:
		c.halt(command.Halt)
	case command.Succession != nil:
		failure = c.installSuccessors(command.Succession)
	case command.Alter != nil:
		failure = c.alter(*command.Alter)
	case command.Grant != nil:
		failure = c.grant(*command.Grant)
	case command.Revoke != nil:
		failure = c.revoke(*command.Revoke)
	case command.Set != nil:
		failure = c.set(*command.Set)
	case command.Create != nil:
		outcome.Schema, failure = c.create(*command.Create)
	case command.Install != nil:
		failure = c.install(command.Install)
	case command.Serve != 0:
		c.serve(command.Serve)
	case command.BeginDrop != nil:
		outcome.Schema, failure = c.beginDrop(*command.BeginDrop)
	case command.FinishDrop != 0:
		c.finishDrop(command.FinishDrop)
	case codec.HasUnknownFields[Command](encoded):
		c.noteFault(errNewerBuild)
	default:
		// The command is empty. The text is stored, and so stays as the first release has it.
		failure = kv.ErrInvalid.Withf("the zero partition does not know the command: run the same version on every host")
	}
	if failure != nil || c.fault != nil {
		return op.Failed(failure), nil, c.fault
	}
	delta, err := c.finish()
	outcome.Version = s.table.Version
	return op.Result{Data: codec.Marshal(outcome)}, delta, err
}

func (c *change) set(setting kv.Setting) *kv.Error {
	settings, err := c.state.table.Settings.With(setting.Name, setting.Value)
	if err == nil {
		c.putSettings(settings)
	}
	return err
}

func (c *change) pause(paused bool) {
	if paused == c.state.table.Paused {
		return
	}
	c.delta.Head.Paused = paused
	c.tableChanged = true
	if paused {
		c.addDecision("pause the balancer", ByUser, kv.DecisionDone)
	} else {
		c.addDecision("resume the balancer", ByUser, kv.DecisionDone)
	}
}
