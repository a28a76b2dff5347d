package chain

import (
	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/replication"
)

// A message takes writes until it has this size.
const partBytes = 512 << 10

// kind is what a message is. The numbers are sent.
type kind uint8

const (
	// pass has all the writes from after to upTo. Those up to start are of earlier eras.
	pass kind = 1
	// acked goes from the k-th link to the head, and stable from the tail to all.
	acked  kind = 2
	stable kind = 3
	// want asks the head to make upTo stable.
	want kind = 4
	// gather asks for a link's queue from after on. gathered has a part of it, and the
	// link's mark as start.
	gather   kind = 5
	gathered kind = 6
)

type message struct {
	kind               kind
	after, upTo, start kv.Version
	items              []replication.Item
}

func (m *message) encode() []byte {
	size := 32
	for i := range m.items {
		size += m.items[i].Size()
	}
	b := append(make([]byte, 0, size), byte(m.kind))
	b = codec.AppendUint(codec.AppendUint(codec.AppendUint(b, uint64(m.after)), uint64(m.upTo)), uint64(m.start))
	return replication.AppendItems(b, m.items...)
}

func decode(b []byte) (message, error) {
	r := codec.NewReader(b)
	m := message{kind: kind(r.Byte()), after: kv.Version(r.Uint()), upTo: kv.Version(r.Uint()), start: kv.Version(r.Uint()), items: replication.ReadItems(&r)}
	return m, r.Err()
}
