// Package planted checks that the tests catch known bugs.
//
// It plants each bug with go test -overlay, which leaves the source files as they are, and runs
// the tests that must catch the bug. The bugs are listed in bugs_test.go.
//
//	go test ./test/planted -planted.run -timeout 1h
//
// Without the flag, it checks only that each bug still fits the source, and that it judges the
// output of go test rightly.
package planted
