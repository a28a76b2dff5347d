// Package wire carries messages between clients and hosts, and among hosts. It
// is part of the server and no API.
//
// A connection opens with a handshake and then carries checksummed frames in
// both directions. A Caller sends any number of calls at once and matches the
// replies to them by number. Serve is the other end of a Caller. Frames queued while a write is
// under way leave together in the next write.
//
// A failed call tells whether it can have had an effect: kv.ErrOutcomeUnknown
// if the other end may have read it, and any other error if it had no effect.
//
// Nothing here waits for ever or grows without a bound. A server sends
// heartbeats while it works on calls, so a Caller takes silence for a dead
// connection. A server that has no room refuses a call without reading it into memory.
package wire
