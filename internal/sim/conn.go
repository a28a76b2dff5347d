package sim

import (
	"errors"
	"io"
	"net"
	"os"
	"sync"
	"syscall"
	"time"
)

// A conn is one end of a connection. It implements net.Conn.
type conn struct {
	node    *Node
	addr    address
	in, out *pipe

	mu                          *sync.Mutex // the network's
	readable, writable          alarm
	readDeadline, writeDeadline time.Time
	writeDone                   sync.Cond
	writing                     bool // a Write is part done, and others must not interleave
	stopped                     bool // by Close or by the node's death
	closed                      bool
}

func newConn(node *Node, addr address) *conn {
	c := &conn{node: node, addr: addr, mu: &node.network.mu}
	c.readable.cond.L = c.mu
	c.writable.cond.L = c.mu
	c.writeDone.L = c.mu
	return c
}

func (c *conn) LocalAddr() net.Addr  { return c.addr }
func (c *conn) RemoteAddr() net.Addr { return c.out.reader.addr }

func (c *conn) Read(data []byte) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for {
		now := time.Now()
		c.in.deliver(now)
		switch {
		case c.stopped:
			return 0, c.opError("read", net.ErrClosed)
		case len(data) == 0:
			return 0, nil
		case passed(c.readDeadline, now):
			return 0, c.opError("read", os.ErrDeadlineExceeded)
		case c.in.arrivedBytes > 0:
			return c.in.receive(data), nil
		case c.in.ended && errors.Is(c.in.end, io.EOF):
			return 0, io.EOF
		case c.in.ended:
			return 0, c.opError("read", c.in.end)
		}
		c.readable.wait(sooner(c.readDeadline, c.in.nextDue()))
	}
}

func (c *conn) Write(data []byte) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for c.writing {
		// No timer: whatever would fail this Write fails the one under way.
		c.writeDone.Wait()
	}
	c.writing = true
	defer func() {
		c.writing = false
		c.writeDone.Signal()
	}()
	for sent := 0; ; c.waitWritable() {
		if err := c.writeError(); err != nil {
			return sent, c.opError("write", err)
		}
		sent += c.out.send(data[sent:])
		if sent == len(data) {
			return sent, nil
		}
	}
}

func (c *conn) writeError() error {
	now := time.Now()
	c.in.deliver(now)
	switch {
	case c.stopped:
		return net.ErrClosed
	case passed(c.writeDeadline, now):
		return os.ErrDeadlineExceeded
	case !c.in.ended:
		return nil
	case errors.Is(c.in.end, io.EOF):
		return syscall.EPIPE
	default:
		return c.in.end
	}
}

func (c *conn) waitWritable() {
	until := c.writeDeadline
	if c.in.end != nil {
		// The peer's end is on its way and will fail the write.
		until = sooner(until, c.in.nextDue())
	}
	c.writable.wait(until)
}

// Close sends EOF behind the bytes written. Once that arrives, the peer's
// writes fail with syscall.EPIPE.
func (c *conn) Close() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed {
		return c.opError("close", net.ErrClosed)
	}
	c.closed = true
	if !c.stopped {
		c.out.finish(io.EOF)
		c.stop()
	}
	return nil
}

func (c *conn) SetDeadline(t time.Time) error {
	if err := c.SetReadDeadline(t); err != nil {
		return err
	}
	return c.SetWriteDeadline(t)
}

func (c *conn) SetReadDeadline(t time.Time) error {
	return c.setDeadline(&c.readDeadline, &c.readable, t)
}

func (c *conn) SetWriteDeadline(t time.Time) error {
	return c.setDeadline(&c.writeDeadline, &c.writable, t)
}

func (c *conn) setDeadline(deadline *time.Time, waiters *alarm, t time.Time) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.stopped {
		return c.opError("set", net.ErrClosed)
	}
	*deadline = t
	waiters.wake()
	return nil
}

// stop fails this end without telling the peer. The network forgets the
// connection when both ends have stopped.
func (c *conn) stop() {
	c.stopped = true
	c.wake()
	if c.out.reader.stopped {
		delete(c.node.network.pipes, c.in)
		delete(c.node.network.pipes, c.out)
	}
}

func (c *conn) wake() {
	c.readable.wake()
	c.writable.wake()
}

func (c *conn) opError(op string, err error) error {
	return &net.OpError{Op: op, Net: networkName, Source: c.addr, Addr: c.RemoteAddr(), Err: err}
}
