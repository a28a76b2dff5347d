package peers

import (
	"sync/atomic"

	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/replication/raft"
)

// entryConnection is a connection for log entries. It is dialed when it is first used.
type entryConnection struct {
	caller *wire.Caller
	// used says that something has been sent since the last ping, and pinging that a ping is open.
	used, pinging atomic.Bool
}

func (c *entryConnection) send(m *raft.Message) bool {
	c.used.Store(true)
	return c.caller.Send(wire.KindRaft, m)
}

// probe pings the connection if it has been used since its last ping. Entries get no answer on
// this connection, and only an open call shows that a connection has gone silent.
func (c *entryConnection) probe() {
	if c.pinging.Load() {
		return
	}
	used := c.used.Swap(false)
	if used {
		c.pinging.Store(true)
		c.caller.Go(wire.KindPing, ping, func([]byte, *kv.Error) { c.pinging.Store(false) })
	}
}
