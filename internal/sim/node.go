package sim

import "syscall"

// A Node is one incarnation of a machine: a process from its start to its
// death.
type Node struct {
	network *Network
	name    string

	// Guarded by network.mu.
	dead      bool
	off       bool // implies dead
	listeners map[uint16]*listener
	lastPort  uint16
}

// Node starts a new incarnation of the machine name, whose addresses are
// "name:port". It kills the previous incarnation if that still lives.
func (n *Network) Node(name string) *Node {
	n.mu.Lock()
	defer n.mu.Unlock()
	if previous := n.nodes[name]; previous != nil {
		previous.resetPeers()
		previous.die()
	}
	d := &Node{network: n, name: name, listeners: make(map[uint16]*listener)}
	n.nodes[name] = d
	n.wakeDials()
	return d
}

// Kill ends the process. Its listeners and connections fail at once with
// net.ErrClosed, as do its later calls to Listen and Dial. Peers get the bytes
// already in flight and then syscall.ECONNRESET.
func (d *Node) Kill() {
	d.network.mu.Lock()
	defer d.network.mu.Unlock()
	if !d.dead {
		d.resetPeers()
		d.die()
	}
}

// PowerOff is like Kill, but no reset follows the bytes in flight. Peers'
// connections and dials hang until the machine has a new incarnation, which
// resets the old connections.
func (d *Node) PowerOff() {
	d.network.mu.Lock()
	defer d.network.mu.Unlock()
	d.off = true
	d.die()
}

func (d *Node) resetPeers() {
	for p := range d.network.pipes {
		if p.writer.node == d {
			p.finish(syscall.ECONNRESET)
		}
	}
}

// die stops everything that d runs, and tells no peer.
func (d *Node) die() {
	d.dead = true
	for _, l := range d.listeners {
		l.stop()
	}
	for p := range d.network.pipes {
		if p.writer.node == d {
			p.writer.stop()
		}
	}
	d.network.wakeDials()
}
