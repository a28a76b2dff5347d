// Package console drives the web console in headless Chromium, over loopback. It is a module
// of its own, so that the driver stays out of go.mod, and `go test ./...` needs no browser.
package console
