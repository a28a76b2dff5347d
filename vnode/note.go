package vnode

import (
	"fmt"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication"
)

const noteFormat = 1

func noteKey(log lut.LogID) []byte { return store.States.Numbered(uint64(log), noteItem) }

// note is what a replica knows of its own cells. It is not replicated: a replica that
// is made of an image is blank, and of unknown size.
type note struct {
	// newcomer is set in one that was made as a learner. One that was made as a voter
	// may have had a life before, whose acknowledged writes it lacks.
	filled, newcomer bool
	// mark is that of the queue.
	mark kv.Version

	// tidy says that all below is right. oldest is the lowest floor at which a cell may
	// go, and due the first expiry; either is zero for none.
	tidy   bool
	bytes  int64
	oldest kv.Version
	due    int64
}

func earliest[T int64 | kv.Version](a, b T) T {
	if a == 0 || b == 0 {
		return max(a, b)
	}
	return min(a, b)
}

// see takes account of when a stored cell will need looking at.
func (n *note) see(c *replication.Cell) {
	if n.oldest = earliest(n.oldest, c.DeadFrom()); !c.Deleted {
		n.due = earliest(n.due, c.Expires)
	}
}

func (n note) part(share float64) note {
	n.bytes, n.tidy = int64(share*float64(n.bytes)), false
	return n
}

func (n note) join(o note) note {
	return note{
		filled: n.filled && o.filled, newcomer: (n.filled || n.newcomer) && (o.filled || o.newcomer), mark: max(n.mark, o.mark),
		tidy: n.tidy && o.tidy, bytes: n.bytes + o.bytes, oldest: earliest(n.oldest, o.oldest), due: earliest(n.due, o.due),
	}
}

func (n *note) encode() []byte {
	b := codec.AppendUint(codec.AppendBool(codec.AppendBool(append(make([]byte, 0, 48), noteFormat), n.filled), n.newcomer), uint64(n.mark))
	return codec.AppendInt(codec.AppendUint(codec.AppendInt(codec.AppendBool(b, n.tidy), n.bytes), uint64(n.oldest)), n.due)
}

func decodeNote(b []byte) (note, error) {
	if len(b) == 0 {
		return note{}, nil
	}
	r := codec.NewReader(b)
	if format := r.Byte(); format != noteFormat {
		return note{}, fmt.Errorf("a vnode's note has format %d, and this build reads %d", format, noteFormat)
	}
	n := note{filled: r.Bool(), newcomer: r.Bool(), mark: kv.Version(r.Uint()), tidy: r.Bool(), bytes: r.Int(), oldest: kv.Version(r.Uint()), due: r.Int()}
	return n, r.Err()
}
