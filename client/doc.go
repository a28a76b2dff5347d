// Package client is the Go client of Caracal.
//
//	c, err := client.Dial(ctx, []string{"127.0.0.1:7400"})
//	...
//	defer c.Close()
//	users := c.Schema("users")
//	version, err := users.Put(ctx, key, value)
//	record, err := users.Get(ctx, key)
//
// One Client serves any number of goroutines, over one pipelined connection to
// each host. Writes of 256 KiB or more take a second connection, so that small
// requests do not wait behind them. A Client keeps the pages of the lookup table
// that it touches, and so sends each request straight to the host that serves it.
//
// # Failures
//
// A call retries until its context ends, so give the context a deadline. A
// write is applied at most once, however often it is retried. Errors match
// those of package kv with errors.Is, and the context's error too if that is
// what ended the call. Only kv.ErrOutcomeUnknown leaves open whether a write
// was applied; after any other error it was not, and never will be.
package client
