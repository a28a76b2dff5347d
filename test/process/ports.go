package process

import (
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"testing"
)

// The ports to choose from lie above Caracal's defaults.
const (
	lowestPort  = 10_000
	highestPort = 65_535
	blockPorts  = 32
)

// Addresses returns count loopback addresses with consecutive ports. Nothing
// listens on them, and they stay free until the test ends.
//
// Port 0 would not do for a host that restarts: while it is down, the kernel
// could give its port to any connection. So the ports lie outside the ephemeral
// range, in a block that the test claims by listening on the block's first port.
// Other tests, in whatever process, then pass over that block.
func Addresses(t testing.TB, count int) []string {
	t.Helper()
	if count >= blockPorts {
		t.Fatalf("a block has no room for %d ports", count)
	}
	low, high := ephemeralRange()
	for _, block := range rand.Perm((highestPort - lowestPort) / blockPorts) {
		first := lowestPort + block*blockPorts
		if first+blockPorts > low && first <= high {
			continue
		}
		claim, err := net.Listen("tcp", loopback(first))
		if err != nil {
			continue
		}
		if addresses := freeAfter(first, count); addresses != nil {
			t.Cleanup(func() { _ = claim.Close() })
			return addresses
		}
		_ = claim.Close()
	}
	t.Fatalf("no free ports outside the ephemeral range, %d to %d", low, high)
	return nil
}

// freeAfter returns the addresses that follow a port, or nil if one is in use.
func freeAfter(port, count int) []string {
	addresses := make([]string, count)
	for i := range addresses {
		addresses[i] = loopback(port + 1 + i)
		probe, err := net.Listen("tcp", addresses[i])
		if err != nil {
			return nil
		}
		_ = probe.Close()
	}
	return addresses
}

func loopback(port int) string { return fmt.Sprintf("127.0.0.1:%d", port) }

func ephemeralRange() (low, high int) {
	if text, err := os.ReadFile("/proc/sys/net/ipv4/ip_local_port_range"); err == nil {
		if _, err := fmt.Sscan(string(text), &low, &high); err == nil {
			return low, high
		}
	}
	return 32768, highestPort // covers the defaults of Linux, macOS and Windows
}
