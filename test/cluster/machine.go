package cluster

import (
	"context"
	"crypto/rand"
	"fmt"
	"io"
	"net"
	"net/http"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/host"
	"github.com/caracal-kv/caracal/internal/env"
	"github.com/caracal-kv/caracal/internal/level"
	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/internal/sim"
	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
)

const cacheBytes = 16 << 20

// Machine is a disk, a clock and an address, on which a host may be running.
type Machine struct {
	Name string
	// Config is what the next Start uses.
	Config host.Config
	Disk   *sim.Disk
	Clock  sim.Clock
	// Highest, if set, makes the next Start act as a build that can run no higher level.
	Highest level.Level

	cluster *Cluster
	id      kv.HostID
	node    *sim.Node
	host    *host.Host
	local   *client.Client
}

// Add returns a new machine that is set to join the first, and is not running.
func (c *Cluster) Add() *Machine {
	m := &Machine{Disk: sim.NewDisk(), cluster: c}
	m.Config = host.Config{Data: "/data", Insecure: true, CacheBytes: cacheBytes, CapacityBytes: 1 << 30, Join: []string{"h1:7400"}}
	c.Machines = append(c.Machines, m)
	m.Rename(fmt.Sprintf("h%d", len(c.Machines)))
	return m
}

// Rename gives a stopped machine another address.
func (m *Machine) Rename(name string) {
	m.Name, m.Config.Listen, m.Config.HTTP = name, name+":7400", name+":7480"
}

// Start starts the machine's host.
func (m *Machine) Start() {
	m.cluster.T.Helper()
	m.cluster.Must(m.TryStart())
}

// TryStart is Start for a host that may be refused.
func (m *Machine) TryStart() (err error) {
	m.cluster.Notef("start %s", m.Name)
	m.node = m.cluster.Network.Node(m.Name)
	config := m.Config
	config.Env = &env.Env{Network: meddledNode{m.node, &m.cluster.meddler}, FS: m.Disk.FS(), Now: m.Clock.Now, Rand: rand.Reader, DiskGate: new(pace.Lock)}
	config.Env.HighestLevel = m.Highest
	config.Log = m.cluster.log.logger(m.Name)
	m.host, err = host.Start(config)
	return err
}

// Running reports whether the host has been started and not stopped.
func (m *Machine) Running() bool { return m.host != nil }

// ID returns the host's id, or zero if it has not been seen as a member.
func (m *Machine) ID() kv.HostID {
	if m.id != 0 || !m.Running() {
		return m.id
	}
	select {
	case <-m.host.Joined():
		if conn, welcome, err := wire.Dial(m.cluster.Context(), m.node.Dial, m.Config.Listen, wire.Hello{Role: wire.RoleClient}); err == nil {
			conn.Close()
			m.id = welcome.Host
		}
	default:
	}
	return m.id
}

// Kill ends the host as kill -9 does: its peers notice, and its disk keeps all
// that was written.
func (m *Machine) Kill() { m.end("kill", (*sim.Node).Kill, 100) }

// PowerOff ends the host in silence, and its disk loses all that was not synced.
func (m *Machine) PowerOff() { m.end("power off", (*sim.Node).PowerOff, 0) }

// PowerOffFaulty is PowerOff for a host that may rightly have had a fault.
func (m *Machine) PowerOffFaulty() {
	m.cluster.Notef("power off %s", m.Name)
	m.node.PowerOff()
	m.Disk.Crash(0, m.cluster.seed)
	m.close()
}

func (m *Machine) end(how string, cut func(*sim.Node), keepUnsyncedPercent int) {
	if !m.Running() {
		return
	}
	m.cluster.Notef("%s %s", how, m.Name)
	m.noteFault()
	cut(m.node)
	m.Disk.Crash(keepUnsyncedPercent, m.cluster.seed)
	m.close()
}

// Stop ends the host as SIGTERM does.
func (m *Machine) Stop() {
	m.cluster.T.Helper()
	m.cluster.Notef("stop %s", m.Name)
	m.cluster.Must(m.host.Shutdown(m.cluster.Within(5 * time.Second)))
	m.noteFault()
	m.node.Kill()
	m.close()
}

// Faulted is closed once the running host cannot go on.
func (m *Machine) Faulted() <-chan struct{} { return m.host.Done() }

// WaitFault waits until the host says that it cannot go on, closes it, and
// returns why.
func (m *Machine) WaitFault() error {
	m.cluster.T.Helper()
	select {
	case <-m.host.Done():
	case <-time.After(patience):
		m.cluster.T.Fatalf("%s goes on", m.Name)
	}
	fault := m.host.Err()
	m.node.Kill()
	m.Disk.Crash(100, m.cluster.seed)
	m.close()
	return fault
}

// CopyDisk returns a copy of the disk of a machine that is stopped or at rest.
func (m *Machine) CopyDisk() *sim.Disk {
	m.cluster.T.Helper()
	disk := sim.NewDisk()
	_, err := vfs.Clone(m.Disk.FS(), disk.FS(), m.Config.Data, m.Config.Data, vfs.CloneSync)
	m.cluster.Must(err)
	return disk
}

// Wipe gives a stopped machine an empty disk.
func (m *Machine) Wipe() { m.Disk, m.id = sim.NewDisk(), 0 }

func (m *Machine) noteFault() {
	if err := m.host.Err(); err != nil {
		m.cluster.T.Errorf("%s had a fault: %v", m.Name, err)
	}
}

func (m *Machine) close() {
	if m.local != nil {
		_ = m.local.Close()
	}
	if err := m.host.Close(); err != nil && m.host.Err() == nil {
		m.cluster.T.Errorf("closing %s: %v", m.Name, err)
	}
	m.host, m.local = nil, nil
}

// client returns a thin client on the machine itself, which no cut affects.
func (m *Machine) client() *client.Client {
	if m.local == nil {
		var err error
		m.local, err = client.Dial(m.cluster.Context(), []string{m.Config.Listen}, client.Thin(), client.WithDialer(m.node.Dial))
		m.cluster.Must(err)
	}
	return m.local
}

// HTTP sends a request to the host's HTTP routes from the machine itself.
func (m *Machine) HTTP(request *http.Request) (*http.Response, error) {
	transport := &http.Transport{
		DisableKeepAlives: true,
		DialContext:       func(ctx context.Context, _, _ string) (net.Conn, error) { return m.node.Dial(ctx, m.Config.HTTP) },
	}
	return transport.RoundTrip(request)
}

// Ready returns nil if the host's /readyz says that it is ready, and otherwise its answer.
func (m *Machine) Ready() error {
	request, err := http.NewRequestWithContext(m.cluster.Context(), http.MethodGet, "http://"+m.Config.HTTP+"/readyz", nil)
	if err != nil {
		return err
	}
	response, err := m.HTTP(request)
	if err != nil {
		return err
	}
	defer func() { _ = response.Body.Close() }()
	body, err := io.ReadAll(response.Body)
	if err == nil && response.StatusCode != http.StatusOK {
		return fmt.Errorf("%s is not ready: %s", m.Name, body)
	}
	return err
}

// WaitReady waits until the host is Ready.
func (m *Machine) WaitReady() {
	m.cluster.T.Helper()
	m.cluster.Eventually(m.Ready)
}
