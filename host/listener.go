package host

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/time/rate"

	"github.com/caracal-kv/caracal/host/internal/metrics"
	"github.com/caracal-kv/caracal/internal/conns"
	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/lut"
)

const (
	// Each pair is what all connections together may hold in requests and replies of one kind, and the
	// least to which a memory limit shrinks that. The largest transaction must not use up a budget alone.
	operationBytes, minOperationBytes = 64 << 20, 20 << 20
	controlBytes, minControlBytes     = 64 << 20, 8 << 20
	watchBytes, minWatchBytes         = 128 << 20, 8 << 20
	// acceptPause follows a failed accept, as when the process has run out of files.
	acceptPause = 100 * time.Millisecond
	// A host that is stopping refuses new operations, and waits at most drainTimeout for the open ones.
	// It then goes on refusing for lingerTime, in which the senders move to other hosts.
	drainTimeout = time.Second
	lingerTime   = 100 * time.Millisecond
	// levelTrace is below every level that --log-level offers.
	levelTrace = slog.LevelDebug - 4
)

// bind opens one of the host's ports, with its limit on connections and, given certificates, with TLS.
func (h *Host) bind(name metrics.Listener, address string) (net.Listener, error) {
	flag := "--" + string(name)
	port, err := h.config.Env.Network.Listen(address)
	if errors.Is(err, syscall.EADDRINUSE) {
		return nil, fmt.Errorf("%s is in use: stop what listens there, or pass another address with %s", address, flag)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot listen on %q: %w: pass another address with %s", address, err, flag)
	}
	port = h.limitConnections(port, name)
	if h.certs != nil {
		port = tls.NewListener(port, h.certs.ForServer(name == metrics.MainListener))
	}
	return port, nil
}

// listener owns the incoming connections of Caracal's own protocol, from clients and from other hosts.
// handshake.go decides which connections it admits, and dispatch.go where each call goes.
type listener struct {
	host    *Host
	budgets wire.Budgets
	// refusals keeps a peer that dials again and again from filling the log.
	refusals rate.Sometimes
	// draining is set once the host takes no more operations.
	draining atomic.Bool

	mu sync.Mutex
	// open is the parent of every connection's context. It has ended while the listener is suspended.
	open     context.Context
	closeAll context.CancelFunc
	running  sync.WaitGroup
}

func newListener(h *Host) *listener {
	memory := h.share.Memory
	budgets := wire.Budgets{
		Operations: wire.NewBudget(memory.Budget(operationBytes, minOperationBytes)),
		Control:    wire.NewBudget(memory.Budget(controlBytes, minControlBytes)),
		Watches:    wire.NewBudget(memory.Budget(watchBytes, minWatchBytes)),
	}
	l := &listener{host: h, budgets: budgets, refusals: rate.Sometimes{Interval: time.Minute}}
	l.resume()
	return l
}

// accept serves the connections that come to a port, until the host stops.
func (l *listener) accept(port net.Listener) {
	lifetime := l.host.lifetime
	cancelClose := context.AfterFunc(lifetime, func() { _ = port.Close() })
	defer cancelClose()
	for {
		raw, err := port.Accept()
		switch {
		case err == nil:
			l.add(raw)
		case lifetime.Err() != nil || errors.Is(err, net.ErrClosed):
			return
		default:
			l.host.config.Log.Warn("could not accept a connection", "error", err)
			pace.Sleep(lifetime, acceptPause)
		}
	}
}

// add serves a connection in a goroutine of its own, until the connection ends or the listener closes it.
func (l *listener) add(raw net.Conn) {
	l.mu.Lock()
	defer l.mu.Unlock()
	open := l.open
	if open.Err() != nil {
		_ = raw.Close()
		return
	}
	l.running.Go(func() {
		ctx, cancel := context.WithCancel(open)
		defer cancel()
		context.AfterFunc(ctx, func() { wire.Abort(raw) })
		err := l.serve(ctx, raw)
		switch {
		case errors.Is(err, wire.ErrOtherFormat):
			l.refusals.Do(func() { l.host.config.Log.Warn("refused a connection", "from", raw.RemoteAddr(), "error", err) })
		case err != nil:
			l.host.config.Log.Log(ctx, levelTrace, "a connection ended", "from", raw.RemoteAddr(), "error", err)
		}
	})
}

// suspend closes every connection. Until resume, new connections are closed at once.
func (l *listener) suspend() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.closeAll()
}

// resume lets the listener serve new connections.
func (l *listener) resume() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.open, l.closeAll = context.WithCancel(l.host.lifetime)
}

// drain refuses new operations, and waits for the open ones. A write that is cut off instead has
// an unknown outcome, and some protocols cannot try such a write again.
func (l *listener) drain(ctx context.Context) {
	l.draining.Store(true)
	waiting, cancel := context.WithTimeout(ctx, drainTimeout)
	defer cancel()
	for !l.budgets.Operations.Idle() && pace.Sleep(waiting, handOverPoll) {
	}
	pace.Sleep(ctx, lingerTime)
}

// close closes every connection, and waits until the calls on them have ended.
func (l *listener) close() {
	l.suspend()
	l.running.Wait()
}

func (l *listener) serve(ctx context.Context, raw net.Conn) error {
	var token lut.TokenID
	counted := conns.Of(raw)
	conn, hello, err := wire.Accept(raw, func(hello wire.Hello) (welcome wire.Welcome, err error) {
		welcome, token, err = l.handshake(ctx, raw, hello)
		if err != nil {
			return welcome, err
		}
		return welcome, reserveSlot(counted, hello.Role)
	})
	if err != nil {
		return err
	}
	m := l.host.member.Load()
	if hello.Role == wire.RoleBulk {
		return m.receiver.Receive(ctx, conn)
	}
	oneWay := func(kind wire.Kind) bool { return kind == wire.KindRaft && hello.Role == wire.RoleMember }
	return wire.Serve(conn, l.budgets, oneWay, func(call *wire.Call) {
		counted.Touch()
		l.dispatch(ctx, m, hello, token, call)
	})
}
