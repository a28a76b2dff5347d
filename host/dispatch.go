package host

import (
	"context"
	"time"

	"github.com/caracal-kv/caracal/host/internal/access"
	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication/raft"
)

// callTimeout bounds the work on a call that is not an operation.
const callTimeout = 20 * time.Second

// dispatch gives a call to the part of the host that answers it. It runs in the connection's reader
// and must not block, so a handler gets a goroutine of its own. The control budget bounds the number
// of those goroutines.
func (l *listener) dispatch(ctx context.Context, m *member, hello wire.Hello, token lut.TokenID, call *wire.Call) {
	var handler wire.Handler
	fromMember := hello.Role == wire.RoleMember
	switch {
	case hello.Role == wire.RoleNewcomer:
		handler = l.host.enrolment.handlers[call.Kind]
	case call.Kind == wire.KindDo && l.draining.Load():
		call.Fail(errStopping)
		return
	case call.Kind == wire.KindDo:
		m.router.Serve(call, fromMember, token)
		return
	case call.Kind == wire.KindRaft && call.OneWay():
		l.deliverRaft(m, hello.From, call.Body)
		return
	case call.Kind == wire.KindPing:
		pong := m.peers.Pong(m.leaving.Load())
		call.Reply(0, wire.Bytes(codec.Marshal(pong)))
		return
	case fromMember:
		handler = m.forMembers[call.Kind]
	default:
		var refusal *kv.Error
		ctx, refusal = access.Call(ctx, m.feed.Table(), token, call.Kind)
		if refusal != nil {
			call.Fail(refusal)
			return
		}
		handler = m.forClients[call.Kind]
	}
	if handler == nil {
		call.Fail(kv.ErrInvalid.Withf("the host does not take call %d on this connection: use the same version on both ends", call.Kind))
		return
	}
	l.running.Go(func() {
		ctx, cancel := context.WithTimeout(ctx, callTimeout)
		defer cancel()
		handler(ctx, call)
	})
}

func (l *listener) deliverRaft(m *member, from kv.HostID, body []byte) {
	if m.feed.Table().Bars(from) {
		return // the sender has been removed since its connection was admitted
	}
	message, err := raft.DecodeMessage(body)
	if err != nil {
		l.host.config.Log.Warn("dropped a message that cannot be read", "from", from, "error", err)
		return
	}
	m.scheduler.Deliver(from, message)
}
