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

	"github.com/caracal-kv/caracal/host/internal/access"
	"github.com/caracal-kv/caracal/host/internal/metrics"
	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/conns"
	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication/raft"
)

const (
	// What all connections together may have in requests and replies, and the least to which a
	// memory limit shrinks that. The largest transaction must not spend the budget alone.
	operationBytes, leastOperationBytes = 64 << 20, 20 << 20
	controlBytes, leastControlBytes     = 64 << 20, 8 << 20
	watchBytes, leastWatchBytes         = 128 << 20, 8 << 20
	// callTimeout bounds the work on a call that is not an operation.
	callTimeout = 20 * time.Second
	// acceptPause is the rest after an accept fails, as it does for want of files.
	acceptPause = 100 * time.Millisecond
	// A host that is stopping waits at most drainTimeout for its open operations. It then
	// refuses new ones for lingerTime, in which their senders turn to other hosts.
	drainTimeout = time.Second
	lingerTime   = 100 * time.Millisecond
)

func (h *Host) listen(name metrics.Listener, address string) (net.Listener, error) {
	flag := "--" + string(name)
	listener, err := h.config.Env.Network.Listen(address)
	if errors.Is(err, syscall.EADDRINUSE) {
		return nil, fmt.Errorf("%s is in use: stop what listens there, or pass another address with %s", address, flag)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot listen on %q: %w: pass another address with %s", address, err, flag)
	}
	listener = h.count(listener, name)
	if h.certs != nil {
		listener = tls.NewListener(listener, h.certs.ForServer(name == metrics.MainListener))
	}
	return listener, nil
}

// door takes a host's connections, and gives each frame to the part it is for.
type door struct {
	host    *Host
	budgets wire.Budgets
	// refusals keeps a peer that dials again and again from filling the log.
	refusals rate.Sometimes
	// draining is set once the host takes no more operations.
	draining atomic.Bool

	mu sync.Mutex
	// open is the life of the connections.
	open     context.Context
	closeAll context.CancelFunc
	running  sync.WaitGroup
}

func newDoor(h *Host) *door {
	memory := h.share.Memory
	budgets := wire.Budgets{
		Operations: wire.NewBudget(memory.Budget(operationBytes, leastOperationBytes)),
		Control:    wire.NewBudget(memory.Budget(controlBytes, leastControlBytes)),
		Watches:    wire.NewBudget(memory.Budget(watchBytes, leastWatchBytes)),
	}
	d := &door{host: h, budgets: budgets, refusals: rate.Sometimes{Interval: time.Minute}}
	d.shut(false)
	return d
}

func (d *door) accept(listener net.Listener) {
	life := d.host.life
	defer context.AfterFunc(life, func() { _ = listener.Close() })()
	for {
		raw, err := listener.Accept()
		switch {
		case err == nil:
			d.take(raw)
		case life.Err() != nil || errors.Is(err, net.ErrClosed):
			return
		default:
			d.host.config.Log.Warn("could not accept a connection", "error", err)
			pace.Sleep(life, acceptPause)
		}
	}
}

// take serves a connection until it or the host ends.
func (d *door) take(raw net.Conn) {
	d.mu.Lock()
	defer d.mu.Unlock()
	open := d.open
	if open.Err() != nil {
		_ = raw.Close()
		return
	}
	d.running.Go(func() {
		ctx, cancel := context.WithCancel(open)
		defer cancel()
		context.AfterFunc(ctx, func() { wire.Abort(raw) })
		switch err := d.serve(ctx, raw); {
		case errors.Is(err, wire.ErrOtherFormat):
			d.refusals.Do(func() { d.host.config.Log.Warn("refused a connection", "from", raw.RemoteAddr(), "error", err) })
		case err != nil:
			d.host.config.Log.Log(ctx, slog.LevelDebug-4, "a connection ended", "from", raw.RemoteAddr(), "error", err)
		}
	})
}

// shut ends every connection and turns new ones away, or takes them again.
func (d *door) shut(shut bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if shut {
		d.closeAll()
	} else {
		d.open, d.closeAll = context.WithCancel(d.host.life)
	}
}

// drain refuses new operations, and waits for the open ones. A write that is cut off instead has
// an unknown outcome, and some protocols cannot try such a write again.
func (d *door) drain(ctx context.Context) {
	d.draining.Store(true)
	waiting, cancel := context.WithTimeout(ctx, drainTimeout)
	defer cancel()
	for !d.budgets.Operations.Idle() && pace.Sleep(waiting, handOverPoll) {
	}
	pace.Sleep(ctx, lingerTime)
}

// close waits for the connections, which end with the host's life.
func (d *door) close() {
	d.shut(true)
	d.running.Wait()
}

func (d *door) serve(ctx context.Context, raw net.Conn) error {
	var token lut.TokenID
	counted := conns.Of(raw)
	conn, hello, err := wire.Accept(raw, func(hello wire.Hello) (welcome wire.Welcome, err error) {
		trusted := d.host.trusts(raw)
		if !trusted && hello.Role != wire.RoleClient {
			return welcome, errNotAHost
		}
		if welcome, err = d.admit(hello); err == nil && d.host.certs != nil && hello.Role == wire.RoleClient && (!trusted || hello.Token != "") {
			token, err = d.host.authenticate(ctx, hello.Token)
		}
		if err != nil {
			return welcome, err
		}
		return welcome, findRoom(counted, hello.Role)
	})
	if err != nil {
		return err
	}
	m := d.host.member.Load()
	if hello.Role == wire.RoleBulk {
		return m.receiver.Receive(ctx, conn)
	}
	oneWay := func(kind wire.Kind) bool { return kind == wire.KindRaft && hello.Role == wire.RoleMember }
	return wire.Serve(conn, d.budgets, oneWay, func(call *wire.Call) {
		counted.Touch()
		d.dispatch(ctx, m, hello, token, call)
	})
}

// findRoom gives a connection the place that its role is due in the process's table.
func findRoom(counted *conns.Conn, role wire.Role) error {
	switch role {
	case wire.RoleClient:
		return counted.AdmitClient()
	case wire.RoleNewcomer:
		counted.AdmitGuest()
		return nil
	default:
		return counted.AdmitPeer()
	}
}

// admit decides on a handshake. An address proves nothing, as it may have
// passed to another host or another cluster.
func (d *door) admit(hello wire.Hello) (wire.Welcome, error) {
	m := d.host.member.Load()
	switch {
	case hello.Role == wire.RoleNewcomer:
		self := d.host.enrolment.self
		return wire.Welcome{Self: &wire.Advertised{Address: self.Address, Nonce: self.Nonce}}, nil
	case m == nil:
		d.host.enrolment.noteCaller(hello)
		return wire.Welcome{}, d.host.enrolment.notYet()
	case hello.Cluster != m.cluster && (hello.Cluster != "" || hello.Role != wire.RoleClient):
		return wire.Welcome{}, kv.ErrUnavailable.Withf("it is a host of cluster %s, not of %.40q", m.cluster, hello.Cluster)
	case hello.To != 0 && hello.To != m.self.ID:
		return wire.Welcome{}, kv.ErrUnavailable.Withf("it is host %d, not host %d", m.self.ID, hello.To)
	case hello.Role == wire.RoleMember || hello.Role == wire.RoleBulk:
		if m.feed.Table().Bars(hello.From) {
			return wire.Welcome{}, lut.ErrRemoved(hello.From)
		}
		if err := m.gate.Peer(hello.Highest); err != nil {
			return wire.Welcome{}, err
		}
		if err := m.peers.Check(hello.Seen); err != nil {
			return wire.Welcome{}, err
		}
		m.peers.Claims(hello.From, hello.Address)
	case hello.Role != wire.RoleClient:
		return wire.Welcome{}, kv.ErrInvalid.Withf("it knows no role %d", hello.Role)
	}
	config := d.host.config
	return wire.Welcome{Cluster: m.cluster, Host: m.self.ID, Seen: m.lineage.Seen(hello.From), Build: config.Build, Highest: config.highestLevel()}, nil
}

// dispatch runs in the connection's reader, and so gives what may block a
// goroutine of its own. The control budget bounds those.
func (d *door) dispatch(ctx context.Context, m *member, hello wire.Hello, token lut.TokenID, call *wire.Call) {
	var handler wire.Handler
	switch fromMember := hello.Role == wire.RoleMember; {
	case hello.Role == wire.RoleNewcomer:
		handler = d.host.enrolment.handlers[call.Kind]
	case call.Kind == wire.KindDo && d.draining.Load():
		call.Fail(errStopping)
		return
	case call.Kind == wire.KindDo:
		m.router.Serve(call, fromMember, token)
		return
	case call.Kind == wire.KindRaft && call.OneWay():
		if m.feed.Table().Bars(hello.From) {
			return // its connection is older than its removal
		}
		if message, err := raft.DecodeMessage(call.Body); err == nil {
			m.scheduler.Deliver(hello.From, message)
		} else {
			d.host.config.Log.Warn("dropped a message that cannot be read", "from", hello.From, "error", err)
		}
		return
	case call.Kind == wire.KindPing:
		call.Reply(0, wire.Bytes(codec.Marshal(m.peers.Pong(m.leaving.Load()))))
		return
	case fromMember:
		handler = m.forMembers[call.Kind]
	default:
		var refusal *kv.Error
		if ctx, refusal = access.Call(ctx, m.feed.Table(), token, call.Kind); refusal != nil {
			call.Fail(refusal)
			return
		}
		handler = m.forClients[call.Kind]
	}
	if handler == nil {
		call.Fail(kv.ErrInvalid.Withf("the host does not take call %d on this connection: use the same version on both ends", call.Kind))
		return
	}
	d.running.Go(func() {
		ctx, cancel := context.WithTimeout(ctx, callTimeout)
		defer cancel()
		handler(ctx, call)
	})
}
