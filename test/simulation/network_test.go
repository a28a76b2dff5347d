package simulation

import (
	"time"

	"github.com/caracal-kv/caracal/kv"
)

// outside stands for the clients, which are on no host and are never cut off.
const outside kv.HostID = 0

// network delays, loses and reorders messages.
type network struct {
	*world
	cut map[link]bool
	// trouble is the chance that a message is lost, that it is slow, and that it is doubled.
	trouble float64
}

type link struct{ from, to kv.HostID }

// send has deliver run at most once, after the message's delay.
func (n *network) send(from, to kv.HostID, deliver func()) {
	if from == to {
		n.after(0, deliver)
		return
	}
	if n.cut[link{from, to}] || n.chance(n.trouble) {
		return
	}
	delay := n.between(100*time.Microsecond, 2*time.Millisecond)
	if n.chance(n.trouble) {
		delay = n.between(delay, 2*time.Second)
	}
	n.after(delay, deliver)
}

// sendMaybeTwice is send for a message that the network may double.
func (n *network) sendMaybeTwice(from, to kv.HostID, deliver func()) {
	n.send(from, to, deliver)
	if n.chance(n.trouble) {
		n.send(from, to, deliver)
	}
}

func (n *network) connected(a, b kv.HostID) bool { return !n.cut[link{a, b}] && !n.cut[link{b, a}] }
