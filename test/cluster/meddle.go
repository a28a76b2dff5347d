package cluster

import (
	"context"
	"encoding/binary"
	"math/rand/v2"
	"net"
	"slices"
	"sync"

	"github.com/caracal-kv/caracal/internal/sim"
	"github.com/caracal-kv/caracal/internal/wire"
)

// meddler loses, repeats and delays Raft's messages. TCP does none of that within
// a connection, but the groups must not depend on it: they have several, and
// those break.
type meddler struct {
	mu      sync.Mutex
	random  *rand.Rand
	percent int
}

// Meddle makes so many in a hundred of Raft's messages be lost, as many come
// twice, and as many come late and out of order.
func (c *Cluster) Meddle(percent int) {
	c.meddler.mu.Lock()
	defer c.meddler.mu.Unlock()
	c.meddler.percent = percent
}

type fate int

const (
	lost fate = iota
	repeated
	delayed
	untouched
)

// draw returns the fate of a message, and whether those held back now follow it.
func (m *meddler) draw() (_ fate, release bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	return fate(min(m.random.IntN(100)/max(m.percent, 1), int(untouched))), m.random.IntN(8) == 0
}

func (m *meddler) idle() bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.percent == 0
}

// meddledNode is a machine's network, with the meddler on what it dials.
type meddledNode struct {
	*sim.Node
	meddler *meddler
}

func (n meddledNode) Dial(ctx context.Context, address string) (net.Conn, error) {
	conn, err := n.Node.Dial(ctx, address)
	if err != nil {
		return nil, err
	}
	return &meddledConn{Conn: conn, meddler: n.meddler, through: wire.PreambleBytes}, nil
}

type meddledConn struct {
	net.Conn
	meddler *meddler
	// through is how many more bytes belong to a frame that is left alone.
	through       int
	partial, held []byte
}

func (c *meddledConn) Write(data []byte) (int, error) {
	in, out := slices.Concat(c.partial, data), make([]byte, 0, len(data))
	for c.partial = nil; len(in) > 0; {
		if c.through > 0 {
			n := min(c.through, len(in))
			out, in, c.through = append(out, in[:n]...), in[n:], c.through-n
			continue
		}
		if len(in) < wire.HeaderBytes {
			c.partial = in
			break
		}
		size := wire.HeaderBytes + int(binary.BigEndian.Uint32(in))
		fate, release := c.meddler.draw()
		if release {
			out, c.held = append(out, c.held...), nil
		}
		if wire.KindOf(in) != wire.KindRaft || size > len(in) || fate == untouched || c.meddler.idle() {
			c.through = size
			continue
		}
		if fate == repeated {
			out = append(out, in[:size]...)
		}
		if fate != lost {
			c.held = append(c.held, in[:size]...)
		}
		in = in[size:]
	}
	_, err := c.Conn.Write(out)
	return len(data), err
}
