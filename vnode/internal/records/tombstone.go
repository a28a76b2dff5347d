package records

import (
	"fmt"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
)

// Tombstone is what a removed record leaves for watchers. Tombstones have a space of
// their own, so that scans do not meet them. A later put does not remove the
// tombstone, which therefore counts only while its key has no record.
type Tombstone struct {
	// Cause is op.Deleted or op.Expired.
	Cause   op.ChangeKind
	Version kv.Version
}

// PutTombstone stores a key's tombstone.
func PutTombstone(w *store.Writes, key []byte, tombstone Tombstone) {
	stored := []byte{byte(tombstone.Cause)}
	stored = codec.AppendUint(stored, uint64(tombstone.Version))
	w.Set(store.Tombstones.Key(key), stored)
}

// DeleteTombstone removes a key's tombstone.
func DeleteTombstone(w *store.Writes, key []byte) { w.Delete(store.Tombstones.Key(key)) }

// AscendTombstones visits the tombstones of a range in order, until visit returns false.
// The key lasts only until visit returns.
func AscendTombstones(from store.Reader, keys kv.Range, visit func(key []byte, tombstone Tombstone) (more bool)) error {
	return from.Ascend(store.Tombstones.Span(keys), func(engineKey, stored []byte) (bool, error) {
		r := codec.NewReader(stored)
		tombstone := Tombstone{Cause: op.ChangeKind(r.Byte()), Version: kv.Version(r.Uint())}
		knownCause := tombstone.Cause == op.Deleted || tombstone.Cause == op.Expired
		if r.Err() != nil || !knownCause {
			return false, fmt.Errorf("a tombstone of %d bytes is damaged or of a newer format", len(stored))
		}
		return visit(withoutSpace(engineKey), tombstone), nil
	})
}
