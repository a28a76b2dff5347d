//go:build !cgo

package cli

// cacheIsInHeap says whether the engine's cache counts towards the Go runtime's memory limit.
const cacheIsInHeap = true
