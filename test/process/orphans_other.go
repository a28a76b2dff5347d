//go:build !linux

package process

import "os/exec"

// dieWithParent needs Linux. Elsewhere a test that panics leaves its hosts running.
func dieWithParent(*exec.Cmd) {}
