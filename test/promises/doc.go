// Package promises compares the source with records, in testdata, of what releases have
// offered: the Go API, the commands and their flags, the JSON fields, and the fields and numbers
// that are stored or sent. It is a module of its own, so that its tools stay out of go.mod.
//
// A change that breaks a record fails. So does one that only adds, until it is recorded:
//
//	go test -C test/promises . -promises.record
package promises
