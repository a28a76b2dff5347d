//go:build !linux

package cli

import "os"

// unblockCrashReports can do nothing where a pipe cannot be opened a second time.
func unblockCrashReports() *os.File { return os.Stderr }
