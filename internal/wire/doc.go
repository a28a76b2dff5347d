// Package wire carries messages between clients and hosts, and among hosts. It
// is part of the server and no API.
//
// A connection opens with a handshake and then carries checksummed frames in
// both directions. A Caller sends any number of calls at once and matches the
// replies by number; Serve is its other end. Frames queued while a write is
// under way leave together in the next one.
//
// A failed call tells whether it can have had an effect: kv.ErrOutcomeUnknown
// if it may have been read by the other end, another error if it was not.
//
// Nothing here waits for ever or grows without a bound. A server that is
// working sends beats, so a Caller takes silence for a dead connection. A
// server that has no room refuses a call without reading it into memory.
package wire
