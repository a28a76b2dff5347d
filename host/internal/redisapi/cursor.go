package redisapi

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"sync"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
)

const (
	// cursorBits is what a JavaScript number holds exactly, as some clients keep a cursor in one.
	cursorBits = 53
	// A host remembers at least its last cursors of so many bytes, and at most twice that.
	generationBytes = 8 << 20
)

var (
	errCursorLost  = kv.ErrCursorExpired.Withf("invalid cursor: this host does not know it, and its key is gone: start again from 0")
	errCursorClash = kv.ErrUnavailable.Withf("two keys have the same cursor: try again with another COUNT")
)

// cursor stands for the key at which a scan goes on, and zero for the start and the end.
//
// A key does not fit in a number, and a count of keys would skip some after a delete. So a cursor
// is the key's hash. The host that made it remembers the key, and any other can search for it.
// It is the next key and not the last one given, which the client may well be about to delete.
type cursor uint64

func cursorOf(key []byte) cursor {
	sum := sha256.Sum256(key)
	return cursor(max(binary.BigEndian.Uint64(sum[:])>>(64-cursorBits), 1))
}

// cursors has the keys of a host's recent cursors.
type cursors struct {
	mu         sync.Mutex
	young, old map[cursor]string
	youngBytes int
}

func (cs *cursors) issue(key []byte) (cursor, error) {
	c := cursorOf(key)
	if other, known := cs.recall(c); known && other != string(key) {
		return 0, errCursorClash
	}
	cs.mu.Lock()
	defer cs.mu.Unlock()
	if cs.young == nil || cs.youngBytes >= generationBytes {
		cs.old = cs.young
		cs.young = map[cursor]string{}
		cs.youngBytes = 0
	}
	if _, known := cs.young[c]; !known {
		cs.young[c] = string(key)
		cs.youngBytes += len(key) + overheadBytes
	}
	return c, nil
}

func (cs *cursors) recall(c cursor) (key string, known bool) {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	key, known = cs.young[c]
	if !known {
		key, known = cs.old[c]
	}
	return key, known
}

// rest returns what is left of r for a scan that has come to c.
func (cs *cursors) rest(ctx context.Context, schema *client.Schema, r kv.Range, c cursor) (kv.Range, error) {
	if c == 0 {
		return r, nil
	}
	if c>>cursorBits != 0 {
		return r, errCursorLost
	}
	if key, known := cs.recall(c); known {
		return r.Intersect(kv.Range{Start: []byte(key)}), nil
	}
	for record, err := range schema.Scan(ctx, r, client.KeysOnly()) {
		if err != nil || cursorOf(record.Key) == c {
			return kv.Range{Start: record.Key, End: r.End}, err
		}
	}
	return r, errCursorLost
}
