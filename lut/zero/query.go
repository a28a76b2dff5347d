package zero

import (
	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

// maxAnswerBytes is about where a list in an Answer ends.
const maxAnswerBytes = 256 << 10

// Query is a linearizable read of the zero partition. The zero Query asks only
// for the table's version.
type Query struct {
	// Descriptors asks for the first partitions that begin in a range.
	Descriptors *kv.Range `msgpack:",omitempty"`
}

// Op returns the query as an operation.
func (q Query) Op() op.Op { return op.Op{Kind: op.Query, Value: codec.Marshal(q)} }

// Answer is the result of a Query.
type Answer struct {
	Version     uint64
	Descriptors []lut.Descriptor `msgpack:",omitempty"`
}

// Query answers an encoded Query from r, which holds the records of s.
func (s *State) Query(r store.Reader, encoded []byte) (op.Result, error) {
	query, err := codec.Unmarshal[Query](encoded)
	if err != nil {
		return op.Failed(kv.ErrInvalid.Withf("the query cannot be read: %v", err)), nil
	}
	answer := Answer{Version: s.table.Version}
	if query.Descriptors != nil {
		size := 0
		err = within(r, partitionSection.span(*query.Descriptors), func(p partition) bool {
			answer.Descriptors = append(answer.Descriptors, p.Descriptor)
			size += 256 + len(p.Descriptor.Range.Start) + len(p.Descriptor.Range.End)
			return size < maxAnswerBytes
		})
	}
	return op.Result{Data: codec.Marshal(answer)}, err
}
