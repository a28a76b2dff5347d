package wire

import (
	"bufio"
	"crypto/tls"
	"net"
	"sync/atomic"
	"time"
)

const (
	// A connection gets the larger buffer once it has filled the smaller, so that
	// a crowd of quiet clients costs little.
	smallReadBytes, largeReadBytes = 8 << 10, 64 << 10
	// stallTimeout is how long a connection may make no progress in the middle
	// of a frame before it is closed.
	stallTimeout    = 30 * time.Second
	writeChunkBytes = 256 << 10
)

// Conn is a connection whose handshake is done. Its own methods block, which
// suits a bulk transfer; Caller and Serve put pipelined calls on top of a Conn.
type Conn struct {
	raw net.Conn
	in  *bufio.Reader
	// heard is set whenever bytes arrive, so that a large frame on a slow link
	// counts as a sign of life.
	heard   atomic.Bool
	scratch []byte
	// filled says that one read has brought as much as the smaller buffer holds.
	filled bool
}

func newConn(raw net.Conn) *Conn {
	c := &Conn{raw: direct(raw)}
	c.in = bufio.NewReaderSize(activityReader{c}, smallReadBytes)
	return c
}

// activityReader reads from a connection, and sets its heard and filled.
type activityReader struct{ conn *Conn }

func (r activityReader) Read(b []byte) (int, error) {
	n, err := r.conn.raw.Read(b)
	if n >= smallReadBytes {
		r.conn.filled = true
	}
	if n > 0 {
		r.conn.heard.Store(true)
	}
	return n, err
}

func (c *Conn) readHeader(maxBytes int) (header, error) {
	if c.filled && c.in.Size() < largeReadBytes && c.in.Buffered() == 0 {
		c.in = bufio.NewReaderSize(activityReader{c}, largeReadBytes)
	}
	return readHeader(c.in, maxBytes)
}

// Send writes one frame.
func (c *Conn) Send(kind Kind, body Appender) error {
	c.scratch = appendFrame(c.scratch[:0], kind, 0, body)
	return c.write(c.scratch)
}

// Receive reads one frame, which must arrive whole within timeout.
func (c *Conn) Receive(timeout time.Duration) (Kind, []byte, error) {
	if err := c.raw.SetReadDeadline(time.Now().Add(timeout)); err != nil {
		return 0, nil, err
	}
	h, body, err := c.receive(maxFrameBytes)
	return h.kind, body, err
}

// Close ends the connection, and unblocks its other methods.
func (c *Conn) Close() { Abort(c.raw) }

// Abort closes a connection at once. TLS would first wait to send its closing alert. That is
// needless here, as a frame that is cut short is noticed anyway.
func Abort(raw net.Conn) {
	if encrypted, ok := raw.(*tls.Conn); ok {
		raw = encrypted.NetConn()
	}
	_ = raw.Close()
}

func (c *Conn) receive(maxBytes int) (header, []byte, error) {
	h, err := c.readHeader(maxBytes)
	if err != nil {
		return h, nil, err
	}
	body, err := h.readBody(c.in)
	return h, body, err
}

func (c *Conn) write(b []byte) error {
	for len(b) > 0 {
		if err := c.raw.SetWriteDeadline(time.Now().Add(stallTimeout)); err != nil {
			return err
		}
		n, err := c.raw.Write(b[:min(len(b), writeChunkBytes)])
		if err != nil {
			return err
		}
		b = b[n:]
	}
	return nil
}
