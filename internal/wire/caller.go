package wire

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/caracal-kv/caracal/kv"
)

// redialAfter is the least time between a failed connection and the next dial.
const redialAfter = 100 * time.Millisecond

// ConnectFunc opens a connection and does its handshake.
type ConnectFunc func(ctx context.Context) (*Conn, error)

// Caller sends calls to one host over one connection, which it opens when it
// is needed and again after it fails. No method but Call and Close blocks.
type Caller struct {
	name    string
	connect ConnectFunc
	running sync.WaitGroup

	mu       sync.Mutex
	session  *session  // nil between connections
	failure  *kv.Error // why the last connection ended; nil once another is open
	failedAt time.Time
	closed   bool
}

// NewCaller returns a Caller whose errors call the host by name.
func NewCaller(name string, connect ConnectFunc) *Caller {
	return &Caller{name: name, connect: connect}
}

// NewCallerAt returns a Caller for whatever host listens at an address.
func NewCallerAt(dial DialFunc, address string, hello Hello) *Caller {
	return NewCaller(address, func(ctx context.Context) (*Conn, error) {
		conn, _, err := Dial(ctx, dial, address, hello)
		return conn, err
	})
}

// Go sends a call. It runs done exactly once, perhaps before it returns, with
// the reply's body or an error; done must not block. body is not used after
// Go returns.
func (c *Caller) Go(kind Kind, body Appender, done func(reply []byte, err *kv.Error)) {
	s, err := c.current()
	if err == nil {
		err = s.send(kind, body, done)
	}
	if err != nil {
		done(nil, err)
	}
}

// Call sends a call and waits for its reply.
func (c *Caller) Call(ctx context.Context, kind Kind, body Appender) ([]byte, *kv.Error) {
	type answer struct {
		body []byte
		err  *kv.Error
	}
	answered := make(chan answer, 1)
	c.Go(kind, body, func(body []byte, err *kv.Error) { answered <- answer{body, err} })
	select {
	case a := <-answered:
		return a.body, a.err
	case <-ctx.Done():
		return nil, kv.ErrOutcomeUnknown.Withf("no answer from %s", c.name)
	}
}

// Send sends a one-way frame, and reports whether it was queued.
func (c *Caller) Send(kind Kind, body Appender) bool {
	s, err := c.current()
	if err != nil || s.out.full() {
		return false
	}
	s.out.put(kind, 0, body)
	return true
}

// Usable reports whether Failure is nil.
func (c *Caller) Usable() bool { return c.Failure() == nil }

// Failure returns why the last connection has failed, or nil once another is open.
// Asking is enough to make the Caller dial again.
func (c *Caller) Failure() *kv.Error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.failure != nil {
		c.maybeConnect()
	}
	return c.failure
}

// GiveUp ends the present connection, and so fails its calls, for a host that is
// known by other means not to answer.
func (c *Caller) GiveUp() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.session != nil {
		c.session.cancel(errSilent)
	}
}

// Close fails every open call and all later ones.
func (c *Caller) Close() {
	c.mu.Lock()
	c.closed = true
	c.failure = kv.ErrUnavailable.Withf("the connection to %s is closed", c.name)
	if c.session != nil {
		c.session.cancel(context.Canceled)
	}
	c.mu.Unlock()
	c.running.Wait()
}

// current returns the session, which may still be dialing, or why there is none.
func (c *Caller) current() (*session, *kv.Error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.maybeConnect()
	if c.session == nil || c.closed {
		return nil, c.failure
	}
	return c.session, nil
}

// maybeConnect starts a session if there is none and a dial is due. The caller must hold mu.
func (c *Caller) maybeConnect() {
	if c.session != nil || c.closed {
		return
	}
	if c.failure != nil && time.Since(c.failedAt) < redialAfter {
		return
	}
	ctx, cancel := context.WithCancelCause(context.Background())
	s := newSession(c.name, cancel)
	c.session = s
	c.running.Go(func() {
		defer cancel(nil)
		c.run(ctx, s)
	})
}

// run dials, and runs the session until it fails. Calls that were waiting for a failed dial have had
// no effect. Calls that were open on a lost connection may have had one.
func (c *Caller) run(ctx context.Context, s *session) {
	conn, err := c.connect(ctx)
	if err != nil {
		unreachable := kv.ErrUnavailable.Withf("cannot reach %s: %v", c.name, rootCause(err))
		if refusal, ok := errors.AsType[*kv.Error](err); ok && refusal.Is(kv.ErrUnauthenticated) {
			unreachable = refusal
		}
		c.ended(unreachable)
		s.failAll(unreachable)
		return
	}
	c.mu.Lock()
	if !c.closed {
		c.failure = nil
	}
	c.mu.Unlock()
	err = rootCause(s.run(ctx, conn))
	c.ended(kv.ErrUnavailable.Withf("lost the connection to %s: %v", c.name, err))
	s.failAll(kv.ErrOutcomeUnknown.Withf("lost the connection to %s: %v", c.name, err))
}

func (c *Caller) ended(failure *kv.Error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.session = nil
	c.failure = failure
	c.failedAt = time.Now()
}
