// Package goversion makes a build with a Go that is too new fail with the reason. Pebble's map
// library, github.com/cockroachdb/swiss, reaches into the runtime, and leaves out a file for each
// version of Go that it has not been tested with. By itself that fails with undefined names.
//
// The package imports nothing, so that it is compiled although that library is not.
package goversion
