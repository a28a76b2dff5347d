// Package redisapi serves one schema to Redis clients. It is part of the server and no API.
//
// A connection has one goroutine that reads requests and runs them, and one that sends replies. A
// command on keys is parsed into a step (step.go). Steps wait until the connection would block for
// more input, and then run together (batch.go): as one operation, as one transaction, or, if a step
// decides on what it has read, against an overlay that is committed if those reads still hold.
//
// The gateway reaches the cluster through a client with the token's rights, and has no access rules
// of its own. It runs a step a second time only after an error that means "not applied".
package redisapi
