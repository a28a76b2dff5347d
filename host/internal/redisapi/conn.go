package redisapi

import (
	"bufio"
	"context"
	"errors"
	"io"
	"net"
	"sync"
	"time"

	"github.com/caracal-kv/caracal/internal/conns"
	"github.com/caracal-kv/caracal/internal/wire"
)

const (
	// A connection has authTimeout to give a token, and requestTimeout to finish a request.
	authTimeout    = time.Minute
	requestTimeout = time.Minute
	// lingerTime is how long a connection that is ending waits for the client to end it too.
	lingerTime = 250 * time.Millisecond
)

// conn is one client. Only the goroutine of serve uses it.
type conn struct {
	server *Server
	raw    net.Conn
	// counted is raw's entry in the host's table of connections.
	counted *conns.Conn
	id      int64
	in      *reader
	outbox  *outbox
	out     writer

	token string
	// authBy is zero once the connection may run commands.
	authBy time.Time
	// requestBy is zero until the request that is being read has had to wait for input.
	requestBy time.Time
	name      []byte
	quitting  bool

	deadline deadline
	batch    batch
	multi    multi
	watches  watches
}

func newConn(s *Server, raw net.Conn, id int64) *conn {
	c := &conn{server: s, raw: raw, counted: conns.Of(raw), id: id, outbox: newOutbox(raw, &s.budget)}
	c.in = newReader(c, &s.budget)
	c.out = writer{Writer: bufio.NewWriter(c.outbox)}
	c.multi.share.budget = &s.budget
	c.watches.share.budget = &s.budget
	c.forgetToken()
	return c
}

func (c *conn) serve() {
	defer context.AfterFunc(c.server.life, func() { wire.Abort(c.raw) })()
	defer context.AfterFunc(c.server.taking, func() { _ = c.raw.SetReadDeadline(time.Now()) })()
	// The first read makes the TLS handshake, which also writes.
	_ = c.raw.SetWriteDeadline(time.Now().Add(sendTimeout))
	var sending sync.WaitGroup
	sending.Go(c.outbox.send)

	for !c.quitting {
		c.takeRequest()
	}
	c.deadline.release()
	c.endTransaction()
	_ = c.out.Flush()
	c.outbox.close()
	sending.Wait()
	c.hangUp()
}

// hangUp drains the input first. To close with some unread resets the connection, which drops
// the replies that are still on their way.
func (c *conn) hangUp() {
	if half, ok := c.raw.(interface{ CloseWrite() error }); ok && half.CloseWrite() == nil {
		_ = c.raw.SetReadDeadline(time.Now().Add(lingerTime))
		_, _ = io.Copy(io.Discard, c.raw)
	}
	_ = c.raw.Close()
}

func (c *conn) takeRequest() {
	defer c.in.share.release()
	c.requestBy = time.Time{}
	args, err := c.in.read(c.authenticated())
	skipped, wasSkipped := errors.AsType[skippedError](err)
	if (err == nil || wasSkipped) && c.counted.AdmitClient() != nil {
		c.quitting = true
		_, _ = c.out.WriteString(TooManyClients)
		return
	}
	if err == nil {
		c.dispatch(args)
		if c.in.share.counted() > 0 {
			c.flushBatch() // while its bytes are still counted
		}
		return
	}
	if wasSkipped {
		c.refuseCommand(skipped.name, failure(skipped.cause))
		return
	}
	c.quitting = true
	if broken, ok := errors.AsType[protocolError](err); ok {
		c.flushBatch()
		c.out.write(errorf("Protocol error: %s", broken))
	} else if errors.Is(err, errHTTP) {
		c.server.backend.Log.Debug("dropped an HTTP request to the Redis gateway", "from", c.raw.RemoteAddr())
	}
}

// Read gives the reader more input. It first answers all that has come so far, so a batch is
// what a client has sent at once, and no reply waits for a request that may never come.
func (c *conn) Read(p []byte) (int, error) {
	c.flushBatch()
	c.batch.stalled = c.batch.stalled && c.in.midway // or the client may have seen the failure
	if err := c.out.Flush(); err != nil {
		return 0, err
	}
	if c.in.midway && c.requestBy.IsZero() {
		c.requestBy = time.Now().Add(requestTimeout)
	}
	deadline := c.requestBy
	if !c.authenticated() {
		deadline = c.authBy
	}
	_ = c.raw.SetReadDeadline(deadline)
	// This comes after the deadline, which may have replaced that of a shutdown.
	if err := c.server.taking.Err(); err != nil {
		return 0, err
	}
	c.counted.SetBusy(false)
	defer c.counted.SetBusy(true)
	return c.raw.Read(p)
}

func (c *conn) dispatch(args arguments) {
	name := args.word(0)
	cmd, known := commands[name]
	if cmd.run != nil {
		c.flushBatch()
		c.recheckToken()
	}
	switch {
	case !c.authenticated() && !cmd.beforeAuth:
		c.refuseCommand(name, errNoAuth)
	case !known:
		c.refuse(unknownCommand(args))
	case name == "exec" && !cmd.takes(args):
		c.abortExec()
	case !cmd.takes(args):
		c.refuse(wrongCount(name))
	case c.multi.open && !cmd.duringMulti:
		c.enqueue(cmd, args)
	case cmd.run != nil:
		c.answer(cmd.run(c, args))
	default:
		s := cmd.parse(args)
		s.name = name
		c.add(s)
	}
}

// refuse answers a request that cannot be run or queued, which dooms an open MULTI.
func (c *conn) refuse(why reply) {
	c.flushBatch()
	c.multi.doomed = c.multi.open
	c.out.write(why)
}

// refuseCommand is refuse for a command that may guard or end a transaction.
func (c *conn) refuseCommand(name string, why reply) {
	c.refuse(why)
	switch name {
	case "watch":
		c.watches.failed = c.watches.failed || !c.multi.open
	case "exec", "discard":
		if c.multi.open {
			c.endTransaction()
		}
	}
}

// answer sends a reply that can no longer be refused.
func (c *conn) answer(r reply) {
	held := share{budget: &c.server.budget}
	defer held.release()
	held.force(min(r.size(), maxReplyBytes))
	c.out.write(r)
}
