// Package transfer sends a Raft snapshot, which is a copy of a whole replica, to
// another host. It is part of the server and no API.
//
// Each transfer has its own connection, so it never delays a heartbeat. The
// sender offers a header. The receiver declines, or grants credit, which is a
// number of bytes that the sender may send, at the pace that it can afford. These
// are the thesis's request to send and clear to send. The sender reads from its
// disk only what it has credit for, and the receiver writes each chunk straight
// into sstables, so the memory of neither grows with the snapshot. At the end the
// sender says how many records it has sent, and the receiver says whether it has
// installed them. Nothing of the snapshot is visible until all of it is
// installed, atomically.
package transfer

import (
	"fmt"
	"time"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/wire"
)

const (
	// A chunk takes records until it has this size, so it exceeds its credit
	// by at most one record. The next credit makes up for that.
	chunkBytes = 64 << 10
	// windowBytes is how much credit the sender may hold.
	windowBytes = 1 << 20

	// frameTimeout is how long either end waits for the other's next frame. A
	// receiver that holds back credit grants a little about every keepAliveInterval.
	frameTimeout      = 30 * time.Second
	keepAliveInterval = 5 * time.Second
)

// credit is the body of a wire.KindCredit frame.
type credit struct {
	Bytes int
}

// ending is the body of a wire.KindEnd frame. The sender's frame counts the records.
// The receiver's frame is empty if the snapshot is installed, and otherwise says why not.
type ending struct {
	Records int
	Refusal string
}

func send[T any](conn *wire.Conn, kind wire.Kind, body T) error {
	return conn.Send(kind, wire.Bytes(codec.Marshal(body)))
}

func unexpected(kind wire.Kind) error {
	return fmt.Errorf("%w: frame of kind %d in a transfer", codec.ErrMalformed, kind)
}
