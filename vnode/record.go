package vnode

import (
	"encoding/binary"
	"fmt"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
)

// A stored record is a byte of flags, the version (8 bytes), the expiry (8) if
// its flag is set, and the value. A later format takes another flag.
const (
	flagExpires      = 1
	recordHeadBytes  = 9
	recordExpiryEnds = 17
)

type record struct {
	version kv.Version
	// expires is in Unix nanoseconds, or zero for never.
	expires int64
	value   []byte
}

func (r *record) expired(now int64) bool { return r.expires != 0 && r.expires <= now }

func (r *record) appendHead(b []byte) []byte {
	if r.expires == 0 {
		return binary.BigEndian.AppendUint64(append(b, 0), uint64(r.version))
	}
	b = binary.BigEndian.AppendUint64(append(b, flagExpires), uint64(r.version))
	return binary.BigEndian.AppendUint64(b, uint64(r.expires))
}

// decodeRecord returns a record whose value shares stored.
func decodeRecord(stored []byte) (record, error) {
	switch {
	case len(stored) >= recordHeadBytes && stored[0] == 0:
		return record{version: kv.Version(binary.BigEndian.Uint64(stored[1:])), value: stored[recordHeadBytes:]}, nil
	case len(stored) >= recordExpiryEnds && stored[0] == flagExpires:
		return record{
			version: kv.Version(binary.BigEndian.Uint64(stored[1:])),
			expires: int64(binary.BigEndian.Uint64(stored[recordHeadBytes:])),
			value:   stored[recordExpiryEnds:],
		}, nil
	default:
		return record{}, fmt.Errorf("a record of %d bytes is damaged or of a newer format", len(stored))
	}
}

func getRecord(r store.Reader, key []byte) (record, bool, error) {
	stored, found, err := r.Get(store.Records.Key(key))
	if err != nil || !found {
		return record{}, false, err
	}
	rec, err := decodeRecord(stored)
	return rec, err == nil, err
}

// public returns the record as a client sees it, under a user's key.
func (r *record) public(key []byte) kv.Record {
	return kv.Record{Key: key, Value: r.value, Version: r.version, Expires: op.Time(r.expires)}
}
