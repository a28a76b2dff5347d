package process

import (
	"fmt"
	"net"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"
)

// ClientIP is the test's own address on a Network. The hosts' addresses follow it.
const ClientIP = "10.77.0.1"

// Network is a cluster whose hosts each have a network namespace, joined by a
// bridge in that of the test. It needs iproute2 and nftables.
type Network struct {
	*Cluster
	// Dropped counts the packets that cuts have dropped, up to the last Heal.
	Dropped int
	// cut holds the hosts that have rules.
	cut map[*Host]bool
}

// StartNetwork returns a healthy cluster. The test must be Isolated.
func StartNetwork(t *testing.T, size int) *Network {
	t.Helper()
	wantOwnNamespaces(t)
	// `ip netns` keeps its names here, and they would outlast a test that is killed.
	if err := syscall.Mount("tmpfs", "/run", "tmpfs", 0, ""); err != nil {
		t.Fatal(err)
	}
	n := &Network{Cluster: &Cluster{t: t}, cut: map[*Host]bool{}}
	n.ip("link add bridge0 type bridge")
	n.ip("address add " + ClientIP + "/24 dev bridge0")
	n.ip("link set bridge0 up")
	form := []string{"--bootstrap", strconv.Itoa(size)}
	for i := range size {
		// A host's namespace is named for its address.
		ip, link := fmt.Sprint("10.77.0.", i+2), fmt.Sprint("veth", i)
		n.ip("netns add " + ip)
		n.ip("link add " + link + " type veth peer name eth0 netns " + ip)
		n.ip("link set " + link + " master bridge0 up")
		n.ip("-n " + ip + " address add " + ip + "/24 dev eth0")
		n.ip("-n " + ip + " link set eth0 up")
		n.ip("-n " + ip + " link set lo up")
		h := &Host{Data: filepath.Join(t.TempDir(), "data"), Address: ip + ":7400", HTTP: ip + ":7480"}
		serve := []string{"netns", "exec", ip, Binary(t), "serve", "--insecure", "--data", h.Data, "--listen", h.Address, "--http", h.HTTP}
		h.Process = New(t, "ip", append(serve, form...)...)
		h.Start()
		n.Hosts = append(n.Hosts, h)
		form = []string{"--join", n.Hosts[0].Address}
	}
	n.WaitHealthy()
	return n
}

// IP returns the host's address without its port.
func (h *Host) IP() string {
	ip, _, _ := net.SplitHostPort(h.Address)
	return ip
}

// Drop loses every packet from an address to a host. It does so on arrival, so
// the sender gets no error.
func (n *Network) Drop(from string, to *Host) {
	n.t.Helper()
	n.cut[to] = true
	n.nft(to, "add table ip cuts; add chain ip cuts input { type filter hook input priority 0; }; add rule ip cuts input ip saddr "+from+" counter drop")
}

var packetCount = regexp.MustCompile(`counter packets (\d+)`)

// Heal ends every Drop.
func (n *Network) Heal() {
	n.t.Helper()
	for h := range n.cut {
		for _, match := range packetCount.FindAllStringSubmatch(n.nft(h, "list table ip cuts"), -1) {
			packets, _ := strconv.Atoi(match[1])
			n.Dropped += packets
		}
		n.nft(h, "delete table ip cuts")
	}
	clear(n.cut)
}

func (n *Network) ip(args string) {
	n.t.Helper()
	RunCommand(n.t, exec.Command("ip", strings.Fields(args)...)).OK(n.t)
}

func (n *Network) nft(h *Host, script string) string {
	n.t.Helper()
	return RunCommand(n.t, exec.Command("ip", "netns", "exec", h.IP(), "nft", script)).OK(n.t)
}
