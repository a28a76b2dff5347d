package sim

import (
	"fmt"
	"math/rand/v2"
	"sync"
	"time"
)

// A Network joins named machines by streams that behave like TCP. Make it
// inside the bubble that uses it. It is safe for concurrent use.
type Network struct {
	// mu also guards every node, listener, conn and pipe of the network, so a
	// fault takes effect everywhere at one instant.
	mu             sync.Mutex
	random         *rand.Rand
	least, most    time.Duration
	bytesPerSecond int64
	sentBytes      int64
	sent           map[route]int64
	nodes          map[string]*Node // the latest incarnation of each machine
	pipes          map[*pipe]struct{}
	cuts           map[route]bool
	isolated       map[string]bool
	changed        chan struct{} // closed and replaced when a waiting dial should look again
}

// A route is one direction between two machines.
type route struct{ from, to string }

// NewNetwork returns a network with no machines and a latency of 100µs to
// 500µs.
func NewNetwork(seed uint64) *Network {
	return &Network{
		random:   rand.New(rand.NewPCG(seed, 0)),
		least:    100 * time.Microsecond,
		most:     500 * time.Microsecond,
		nodes:    make(map[string]*Node),
		pipes:    make(map[*pipe]struct{}),
		cuts:     make(map[route]bool),
		sent:     make(map[route]int64),
		isolated: make(map[string]bool),
		changed:  make(chan struct{}),
	}
}

// SentBytes returns how many bytes have been written to connections so far.
func (n *Network) SentBytes() int64 {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.sentBytes
}

// Sent is SentBytes for one direction between two machines.
func (n *Network) Sent(from, to string) int64 {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.sent[route{from, to}]
}

// SetLatency sets the range from which each later write draws its one-way
// delay. A write never overtakes an earlier one on its connection.
func (n *Network) SetLatency(least, most time.Duration) {
	if least < 0 || most < least {
		panic(fmt.Sprintf("sim: invalid latency range %v to %v", least, most))
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	n.least, n.most = least, most
}

// SetBandwidth sets how fast later writes travel, in each direction of each
// connection on its own. Zero, as at first, is unlimited.
func (n *Network) SetBandwidth(bytesPerSecond int64) {
	if bytesPerSecond < 0 {
		panic(fmt.Sprintf("sim: invalid bandwidth %d", bytesPerSecond))
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	n.bytesPerSecond = bytesPerSecond
}

// Cut stops traffic in one direction, including what is in flight, until Heal.
// Nobody gets an error: writes fill the window and then block, and closes and
// the resets of dead processes wait behind the data. Dials between the two
// machines hang, whichever of them dials.
func (n *Network) Cut(from, to string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.cuts[route{from, to}] = true
	n.applyCuts()
}

// Isolate cuts both directions between name and every other machine, including
// those made later. The machine still reaches itself.
func (n *Network) Isolate(name string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.isolated[name] = true
	n.applyCuts()
}

// Heal undoes all cuts. What they held arrives one latency later, and hanging
// dials go ahead.
func (n *Network) Heal() {
	n.mu.Lock()
	defer n.mu.Unlock()
	clear(n.cuts)
	clear(n.isolated)
	n.applyCuts()
	n.wakeDials()
}

// Reset breaks the connections between two machines at once, even across a
// cut. Both ends get syscall.ECONNRESET, and bytes not yet read are lost.
func (n *Network) Reset(a, b string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for p := range n.pipes {
		if r := p.route(); r == (route{a, b}) || r == (route{b, a}) {
			p.reset()
		}
	}
}

func (n *Network) isCut(r route) bool {
	return n.cuts[r] || r.from != r.to && (n.isolated[r.from] || n.isolated[r.to])
}

func (n *Network) applyCuts() {
	for p := range n.pipes {
		p.setCut(n.isCut(p.route()))
	}
}

func (n *Network) wakeDials() {
	close(n.changed)
	n.changed = make(chan struct{})
}

func (n *Network) latency(random *rand.Rand) time.Duration {
	return n.least + time.Duration(random.Uint64N(uint64(n.most-n.least)+1))
}
