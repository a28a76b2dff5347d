//go:build go1.28 && !untested_go_version

package goversion

const _ int = "Caracal builds with Go 1.26 or 1.27, as its dependency github.com/cockroachdb/swiss does not yet support a later one: set GOTOOLCHAIN=go1.27.3"
