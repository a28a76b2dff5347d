package wire

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/caracal-kv/caracal/kv"
)

const (
	heartbeatInterval = 250 * time.Millisecond

	// These estimate what an open call holds besides its body. An operation holds some
	// state on its way through the log. Any other call holds a goroutine.
	operationOverheadBytes = 4 << 10
	controlOverheadBytes   = 8 << 10

	// A reply up to this size is always sent. Among writes, only a transaction can have a
	// larger reply, so overload hides the outcome of no other write.
	smallReplyBytes = 16 << 10
)

var (
	errNoRoom        = kv.ErrOverloaded.Withf("the host is overloaded: send fewer requests at once")
	errResultDropped = kv.ErrOutcomeUnknown.Withf("the host is too overloaded to send the result: send fewer requests at once")
	errTooLarge      = kv.ErrTooLarge.Withf("the request is over the limits of a value (8 MiB) and of a transaction (16 MiB): divide it")
)

// Budgets bounds the memory that all of a host's connections hold.
//
// A call is charged to a budget when its header has been read, before its body is, and until it is
// answered. A reply is charged to Operations until it has been written. A call that finds its budget
// spent is skipped and refused with kv.ErrOverloaded, which tells the caller that it had no effect.
//
// It would be simpler to stop reading from the connection until there is room. But the connection
// also carries the calls by which the cluster runs itself, and they would wait behind the flood. For the
// same reason there are three budgets and not one.
type Budgets struct {
	// Operations is for KindDo.
	Operations *Budget
	// Control is for all other calls.
	Control *Budget
	// Watches is for a watcher's calls while they wait, so that they take no room from writers.
	Watches *Budget
}

// Call is a frame that Serve has read. Unless it is one-way, the handler must
// answer it exactly once, at any time and from any goroutine.
type Call struct {
	Kind Kind
	Body []byte
	// Writes says that the call may have an effect. If its reply has to be dropped, the caller is
	// then told that the outcome is unknown, and not that the call was refused.
	Writes bool

	server *server
	number uint32
	budget *Budget
	cost   int
}

// OneWay reports whether the frame needs no answer.
func (c *Call) OneWay() bool { return c.number == 0 }

// Reserve takes more of the budget until the call is answered, for a reply that
// is costly to make. If the budget is spent it fails the call, and reports false.
func (c *Call) Reserve(bytes int) bool {
	if c.server.out.full() || !c.budget.take(bytes) {
		c.Fail(errNoRoom)
		return false
	}
	c.cost += bytes
	return true
}

// Park moves the call to the budget of watches. If that is spent it fails the call, and
// reports false.
func (c *Call) Park() bool {
	if !c.server.watches.take(c.cost) {
		c.Fail(errNoRoom)
		return false
	}
	c.budget.give(c.cost)
	c.budget = c.server.watches
	return true
}

// Reply answers the call with a body of about size bytes. If the body is large and there is no room
// for it, the caller gets an error instead.
func (c *Call) Reply(size int, body Appender) {
	switch {
	case size <= smallReplyBytes || c.roomForLargeReply():
		c.answer(kindReply, body)
	case c.Writes:
		c.Fail(errResultDropped)
	default:
		c.Fail(errNoRoom)
	}
}

func (c *Call) roomForLargeReply() bool {
	out := c.server.out
	if out.full() {
		return false
	}
	return c.Kind != KindDo || !out.budget.spent()
}

// Fail answers the call with an error.
func (c *Call) Fail(err error) { c.answer(kindFailure, encodeFailure(err)) }

func (c *Call) answer(kind Kind, body Appender) {
	if c.OneWay() {
		return
	}
	c.server.out.put(kind, c.number, body)
	c.server.open.Add(-1)
	c.budget.give(c.cost)
}

// server is the serving end of one connection.
type server struct {
	conn    *Conn
	out     *outbox
	watches *Budget
	// open counts the calls without an answer, and inFrame is set while a body
	// is being read. Either keeps the heartbeats going.
	open       atomic.Int64
	inFrame    atomic.Bool
	heartbeats watchdog
	silent     time.Duration // how long a frame has made no progress; only heartbeat uses it
}

// Serve reads frames from conn until it fails, then closes it and returns why.
// It passes each to handle, which must not block. Only a kind for which oneWay
// is true may come without a call number, and so outside the budgets.
func Serve(conn *Conn, budgets Budgets, oneWay func(Kind) bool, handle func(*Call)) error {
	s := &server{conn: conn, out: newOutbox(budgets.Operations), watches: budgets.Watches}
	s.heartbeats.check = s.heartbeat
	var writer sync.WaitGroup
	writer.Go(func() { s.out.drain(conn) })
	defer writer.Wait()
	defer conn.Close()
	defer s.out.close()
	defer s.heartbeats.stop()
	for {
		s.out.waitForRoom()
		h, err := conn.readHeader(maxFrameBytes)
		if err != nil {
			return err
		}
		if h.call == 0 && !oneWay(h.kind) {
			return errForeign
		}
		s.inFrame.Store(true)
		s.heartbeats.arm()
		call, err := s.admit(h, budgets)
		s.inFrame.Store(false)
		if err != nil {
			return err
		}
		if call != nil {
			handle(call)
		}
	}
}

// admit reads the body of a call, or skips it and refuses the call.
func (s *server) admit(h header, budgets Budgets) (*Call, error) {
	call := &Call{Kind: h.kind, server: s, number: h.call, budget: budgets.Control}
	switch {
	case h.call == 0: // A one-way frame is outside the budgets.
	case h.kind == KindDo:
		call.budget = budgets.Operations
		call.cost = h.size + operationOverheadBytes
	default:
		call.cost = h.size + controlOverheadBytes
	}
	var refusal error
	if h.kind == KindDo && h.size > maxRequestBytes {
		refusal = errTooLarge
	} else if call.cost > 0 && !call.budget.take(call.cost) {
		refusal = errNoRoom
	}
	if refusal != nil {
		if err := h.skipBody(s.conn.in); err != nil {
			return nil, err
		}
		s.out.put(kindFailure, h.call, encodeFailure(refusal))
		return nil, nil
	}
	var err error
	call.Body, err = h.readBody(s.conn.in)
	if err != nil {
		call.budget.give(call.cost)
		return nil, err
	}
	if h.call != 0 {
		s.open.Add(1)
	}
	return call, nil
}

// heartbeat tells the caller that its bytes arrive, or that its calls are being
// worked on. It closes a connection that has stalled within a frame. It
// reports whether it should run again.
func (s *server) heartbeat() bool {
	heard := s.conn.heard.Swap(false)
	if heard || s.open.Load() > 0 {
		s.out.put(kindBeat, 0, Bytes(nil))
	}
	if heard || !s.inFrame.Load() {
		s.silent = 0
	} else {
		s.silent += heartbeatInterval
		if s.silent > stallTimeout {
			s.conn.Close()
		}
	}
	return heard || s.open.Load() > 0 || s.inFrame.Load()
}
