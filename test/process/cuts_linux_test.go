package process_test

import (
	"flag"
	"testing"

	"github.com/caracal-kv/caracal/test/process"
)

var netns = flag.Bool("process.netns", false, "also run the tests that cut a real network, which need root, iproute2 and nftables")

func TestHistoryIsLinearizableUnderNetworkCuts(t *testing.T) {
	if !*netns {
		t.Skip("pass -process.netns to run it")
	}
	if !process.Isolated(t) {
		return
	}
	r := newFaultRun(t)
	network := process.StartNetwork(t, r.size)
	r.run(network.Cluster, networkFaults(network))
	t.Logf("the cuts dropped %d packets", network.Dropped)
	if network.Dropped == 0 {
		t.Error("no cut had any effect")
	}
}

func networkFaults(n *process.Network) []fault {
	sever := func(some, others []*process.Host) func() {
		for _, a := range some {
			for _, b := range others {
				n.Drop(a.IP(), b)
				n.Drop(b.IP(), a)
			}
		}
		return n.Heal
	}
	deafen := func(from, to []*process.Host) func() {
		for _, a := range from {
			for _, b := range to {
				n.Drop(a.IP(), b)
			}
		}
		return n.Heal
	}
	type hosts = []*process.Host
	return []fault{
		// Clients still reach this one, which tempts a deposed leader to answer.
		{"cut from other hosts the first", func(h hosts) func() { return sever(h[:1], h[1:]) }},
		{"cut from other hosts the first two", func(h hosts) func() { return sever(h[:2], h[2:]) }},
		{"cut from hosts and clients the first", func(h hosts) func() {
			n.Drop(process.ClientIP, h[0])
			return sever(h[:1], h[1:])
		}},
		{"cut from clients the first", func(h hosts) func() {
			n.Drop(process.ClientIP, h[0])
			return n.Heal
		}},
		{"cut the link between the first two", func(h hosts) func() { return sever(h[:1], h[1:2]) }},
		{"cut one direction between the first two", func(h hosts) func() { return deafen(h[:1], h[1:2]) }},
		{"drop what hosts send to the first", func(h hosts) func() { return deafen(h[1:], h[:1]) }},
		{"drop what hosts get from the first", func(h hosts) func() { return deafen(h[:1], h[1:]) }},
		{"kill the first", killFirst(1)},
		{"stop the first", stopFirst},
	}
}
