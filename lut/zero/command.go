package zero

import (
	"slices"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

const maxHosts = 10_000

// Command is one change to the zero partition. Exactly one field is set.
type Command struct {
	// Enrol adds the host with that nonce, or updates it. Its ID is ignored.
	Enrol *lut.Host   `msgpack:",omitempty"`
	Set   *kv.Setting `msgpack:",omitempty"`

	Create     *NewSchema   `msgpack:",omitempty"`
	Serve      lut.SchemaID `msgpack:",omitempty"`
	BeginDrop  *string      `msgpack:",omitempty"`
	FinishDrop lut.SchemaID `msgpack:",omitempty"`
}

// Op returns the command as an operation.
func (c Command) Op(id op.WriteID) op.Op {
	return op.Op{Kind: op.Command, Value: codec.Marshal(c), ID: id}
}

// Outcome is the result of a Command that did not fail.
type Outcome struct {
	// Version is that of the first table that shows the change.
	Version uint64
	Host    kv.HostID    `msgpack:",omitempty"`
	Schema  lut.SchemaID `msgpack:",omitempty"`
}

// Apply evaluates a command into batch. It returns the delta, if the table has
// changed. If batch is not committed, s must not be used again.
func (s *State) Apply(batch *store.Batch, encoded []byte) (op.Result, *lut.Delta, error) {
	command, err := codec.Unmarshal[Command](encoded)
	if err != nil {
		return op.Failed(kv.ErrInvalid.Withf("the command cannot be read: %v", err)), nil, nil
	}
	c := s.begin(batch)
	var outcome Outcome
	var failure *kv.Error
	switch {
	case command.Enrol != nil:
		outcome.Host, failure = c.enrol(*command.Enrol)
	case command.Set != nil:
		failure = c.set(*command.Set)
	case command.Create != nil:
		outcome.Schema, failure = c.create(*command.Create)
	case command.Serve != 0:
		c.serve(command.Serve)
	case command.BeginDrop != nil:
		outcome.Schema, failure = c.beginDrop(*command.BeginDrop)
	case command.FinishDrop != 0:
		c.finishDrop(command.FinishDrop)
	default:
		failure = kv.ErrInvalid.Withf("the zero partition does not know the command: run the same version on every host")
	}
	if failure != nil {
		return op.Failed(failure), nil, nil
	}
	delta, err := c.finish()
	outcome.Version = s.table.Version
	return op.Result{Data: codec.Marshal(outcome)}, delta, err
}

func (c *change) enrol(host lut.Host) (kv.HostID, *kv.Error) {
	hosts := c.state.table.Hosts()
	if i := slices.IndexFunc(hosts, func(h lut.Host) bool { return h.Nonce == host.Nonce }); i >= 0 {
		if host.ID = hosts[i].ID; host != hosts[i] {
			c.putHost(host)
		}
		return host.ID, nil
	}
	if len(hosts) >= maxHosts {
		return 0, kv.ErrTooLarge.Withf("the cluster has %d hosts, which is the limit", maxHosts)
	}
	host.ID = hosts[len(hosts)-1].ID + 1
	c.putHost(host)
	return host.ID, nil
}

func (c *change) set(setting kv.Setting) *kv.Error {
	settings, err := c.state.table.Settings.With(setting.Name, setting.Value)
	if err == nil {
		c.putSettings(settings)
	}
	return err
}
