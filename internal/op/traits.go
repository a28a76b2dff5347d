package op

import "github.com/caracal-kv/caracal/kv"

// Traits is what a client must know of a schema's protocol.
type Traits struct {
	// DataPlane says that data travels beside the log. A range is then deleted key by key.
	DataPlane bool `msgpack:"Beside,omitempty"`
	// Stamped says that a write first asks for its timestamp, so that every try writes
	// the same cell. Beside the log, any other write is tried again only after ErrBegun.
	Stamped bool `msgpack:",omitempty"`
	// Causal says that any replica serves a read that comes After some version.
	Causal bool `msgpack:",omitempty"`
	// Siblings says that a write takes a Context.
	Siblings bool `msgpack:",omitempty"`
}

// Failures of writes beside the log, which clients handle themselves.
var (
	// ErrBegun says that the write has been given the result's Seen and Number, and is
	// not known to be acknowledged. A try with those as its Version and Number goes on.
	ErrBegun = &kv.Error{Code: "begun", Message: "the write has begun"}
	// ErrLapsed answers such a try: the write has not been applied and never will be.
	ErrLapsed = &kv.Error{Code: "lapsed", Message: "the write has lapsed"}
	// ErrTimestampClosed says that a timestamp is too old to be written.
	ErrTimestampClosed = &kv.Error{Code: "fenced", Message: "the write's timestamp is too old"}
)
