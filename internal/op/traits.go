package op

import "github.com/caracal-kv/caracal/kv"

// Traits is what a client must know of a schema's protocol.
type Traits struct {
	// DataPlane says that the schema's data travels in the data plane, and not through its
	// partitions' logs. The client then deletes a range key by key.
	DataPlane bool `msgpack:"Beside,omitempty"`
	// Stamped says that a write first asks for its timestamp, so that every try writes
	// the same value at the same timestamp. In the data plane, a write that is not stamped and may
	// have begun is tried again only after ErrBegun.
	Stamped bool `msgpack:",omitempty"`
	// Causal says that any replica serves a read that comes After some version.
	Causal bool `msgpack:",omitempty"`
	// Siblings says that a write takes a Context.
	Siblings bool `msgpack:",omitempty"`
}

// Failures of writes in the data plane, which clients handle themselves.
var (
	// ErrBegun says that the write has been given the result's Seen and Number, and is
	// not known to be acknowledged. A try with those as its Version and Number continues the write.
	ErrBegun = &kv.Error{Code: "begun", Message: "the write has begun"}
	// ErrLapsed answers such a try: the write has not been applied and never will be.
	ErrLapsed = &kv.Error{Code: "lapsed", Message: "the write has lapsed"}
	// ErrTimestampClosed says that a write's timestamp is at or below the closed timestamp.
	ErrTimestampClosed = &kv.Error{Code: "fenced", Message: "the write's timestamp is too old"}
)
