// Package op defines the operations that a vnode evaluates and their results,
// in the form they have on the wire and in a partition's log. It is part of
// the server and no API.
//
// Every operation is one Op, and its Kind says what the other fields mean. Start
// with kind.go, which lists the fields that each kind uses.
//
// An operation goes to exactly one partition. Keys here are whole: they begin
// with the schema's prefix. An operation on a range covers only the part of the
// range that lies in one partition, and Result.Resume says what is left.
package op
