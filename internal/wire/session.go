package wire

import (
	"context"
	"errors"
	"net"
	"os"
	"sync"
	"time"

	"github.com/caracal-kv/caracal/kv"
)

const (
	// maxMissedHeartbeats is how many heartbeats in a row may be missing while calls are
	// open. Counting checks, not time, keeps a process that was itself paused
	// from blaming the other end.
	maxMissedHeartbeats = 6
	// callTimeout ends a call that a live host never answers.
	callTimeout  = 30 * time.Second
	maxOpenCalls = 1 << 16
)

var errSilent = errors.New("it stopped answering")

// session is one connection of a Caller, from before it is dialed until it fails.
type session struct {
	name   string
	cancel context.CancelCauseFunc
	out    *outbox
	watch  watchdog

	mu     sync.Mutex
	conn   *Conn // nil while dialing
	open   map[uint32]openCall
	last   uint32 // the number of the latest call
	checks int    // how often the watchdog has run: the session's clock
	silent int    // checks in a row at which calls were open and nothing had arrived
	ended  bool
}

type openCall struct {
	done   func([]byte, *kv.Error)
	sentAt int // by session.checks
}

func newSession(name string, cancel context.CancelCauseFunc) *session {
	s := &session{name: name, cancel: cancel, out: newOutbox(nil), open: map[uint32]openCall{}}
	s.watch.check = s.check
	return s
}

// send queues a call. It returns an error if and only if it will never run done.
func (s *session) send(kind Kind, body Appender, done func([]byte, *kv.Error)) *kv.Error {
	full := s.out.full()
	s.mu.Lock()
	if s.ended {
		s.mu.Unlock()
		return kv.ErrUnavailable.Withf("lost the connection to %s", s.name)
	}
	if full || len(s.open) >= maxOpenCalls {
		s.mu.Unlock()
		return kv.ErrOverloaded.Withf("too many requests are waiting for %s: send fewer at once", s.name)
	}
	s.last++
	if s.last == 0 {
		s.last++ // Zero marks a one-way frame.
	}
	number := s.last
	s.open[number] = openCall{done: done, sentAt: s.checks}
	s.mu.Unlock()
	s.out.put(kind, number, body)
	s.watch.arm()
	return nil
}

// run writes calls and reads replies until the connection fails.
func (s *session) run(ctx context.Context, conn *Conn) error {
	s.mu.Lock()
	s.conn = conn
	s.mu.Unlock()
	var writer sync.WaitGroup
	writer.Go(func() { s.out.drain(conn) })
	defer writer.Wait()
	defer conn.Close()
	defer s.out.close()
	defer context.AfterFunc(ctx, conn.Close)()
	for {
		h, body, err := conn.receive(maxFrameBytes)
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
		if err != nil {
			return err
		}
		s.mu.Lock()
		call, ok := s.open[h.call]
		delete(s.open, h.call)
		s.mu.Unlock()
		switch {
		case !ok: // a heartbeat, or the reply to a call that timed out
		case h.kind == kindReply:
			call.done(body, nil)
		default:
			call.done(nil, decodeFailure(body))
		}
	}
}

// check ends a silent connection and calls that have waited too long. It
// reports whether it should run again.
func (s *session) check() bool {
	s.mu.Lock()
	s.checks++
	if s.conn == nil || s.conn.heard.Swap(false) || len(s.open) == 0 {
		s.silent = 0
	} else {
		s.silent++
		if s.silent >= maxMissedHeartbeats {
			s.cancel(errSilent)
		}
	}
	var late []openCall
	for number, call := range s.open {
		if time.Duration(s.checks-call.sentAt)*heartbeatInterval > callTimeout {
			late = append(late, call)
			delete(s.open, number)
		}
	}
	again := len(s.open) > 0
	s.mu.Unlock()
	for _, call := range late {
		call.done(nil, kv.ErrOutcomeUnknown.Withf("no answer from %s in %v", s.name, callTimeout))
	}
	return again
}

// failAll ends the session, and fails its open calls with err.
func (s *session) failAll(err *kv.Error) {
	s.watch.stop()
	s.out.close()
	s.mu.Lock()
	open := s.open
	s.open = nil
	s.ended = true
	s.mu.Unlock()
	for _, call := range open {
		call.done(nil, err)
	}
}

// rootCause strips the operation and addresses from a network error, as the
// message around it already gives them.
func rootCause(err error) error {
	if op, ok := errors.AsType[*net.OpError](err); ok {
		err = op.Err
	}
	if call, ok := errors.AsType[*os.SyscallError](err); ok {
		err = call.Err
	}
	return err
}
