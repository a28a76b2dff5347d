package chain

import (
	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/replication"
)

// batchBytes is the size at which a message takes no further writes.
const batchBytes = 512 << 10

// kind is the type of a message. The numbers are sent.
type kind uint8

const (
	// kindPass goes down the chain with every write above after and up to upTo. The writes
	// up to start come from earlier views.
	kindPass kind = 1
	// kindAcked tells the head that the k-th link has every write up to upTo.
	kindAcked kind = 2
	// kindStable says that upTo is stable. The tail sends it to every link, and the head
	// repeats it to a link that asks.
	kindStable kind = 3
	// kindWant asks the head to make upTo stable.
	kindWant kind = 4
	// kindGather asks a link for its queued writes above after.
	kindGather kind = 5
	// kindGathered answers kindGather with one batch, which ends at upTo, or is the last if
	// upTo is zero. Its start is the link's high-water mark.
	kindGathered kind = 6
)

// message is a data message between links. Its kind says what the other fields mean.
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
	b := make([]byte, 0, size)
	b = append(b, byte(m.kind))
	b = codec.AppendUint(b, uint64(m.after))
	b = codec.AppendUint(b, uint64(m.upTo))
	b = codec.AppendUint(b, uint64(m.start))
	return replication.AppendItems(b, m.items...)
}

func decode(b []byte) (message, error) {
	r := codec.NewReader(b)
	var m message
	m.kind = kind(r.Byte())
	m.after = kv.Version(r.Uint())
	m.upTo = kv.Version(r.Uint())
	m.start = kv.Version(r.Uint())
	m.items = replication.ReadItems(&r)
	return m, r.Err()
}
