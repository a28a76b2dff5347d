package limits

import (
	"math"
	"syscall"

	"github.com/KimMachineGun/automemlimit/memlimit"
)

// readSystem asks the operating system. A limit that cannot be read counts as none.
func readSystem() Limits {
	var limits Limits
	// Package os has already raised the soft limit as far as the hard one allows.
	var files syscall.Rlimit
	err := syscall.Getrlimit(syscall.RLIMIT_NOFILE, &files)
	if err == nil {
		limits.OpenFiles = int(min(files.Cur, math.MaxInt32))
	}
	// FromCgroup gives the lowest limit of the process's cgroup and of those above it, v1 or v2.
	for _, read := range []func() (uint64, error){memlimit.FromCgroup, memlimit.FromSystem} {
		bytes, err := read()
		if err != nil || bytes > hugeBytes {
			continue
		}
		if limits.MemoryBytes == 0 || int64(bytes) < limits.MemoryBytes {
			limits.MemoryBytes = int64(bytes)
		}
	}
	return limits
}
