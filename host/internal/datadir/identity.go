package datadir

import (
	"errors"
	"fmt"
	"io"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/zero"
)

var identityKey = store.Host.Key([]byte("identity"))

// Identity says who a host is. It belongs to the directory, not to an address.
type Identity struct {
	// Nonce is the directory's random name, by which the cluster knows a host that asks to join again.
	Nonce lut.Nonce
	// Cluster and Host are empty until the host is a member.
	Cluster string
	Host    kv.HostID
	// Seed is kept by the bootstrap server, for first hosts that have yet to become members.
	Seed *zero.Seed
}

// Identity returns the stored identity. A new directory is given a nonce.
func (d *Dir) Identity(random io.Reader) (Identity, error) {
	stored, found, err := d.Engine.Get(identityKey)
	if err != nil {
		return Identity{}, err
	}
	if found {
		return codec.Unmarshal[Identity](stored)
	}
	var identity Identity
	if _, err := io.ReadFull(random, identity.Nonce[:]); err != nil {
		return identity, fmt.Errorf("making the host's nonce: %w", err)
	}
	return identity, d.Commit(d.Engine.NewWrites(), identity)
}

// Commit stores an identity durably, together with what w holds.
func (d *Dir) Commit(w *store.Writes, identity Identity) error {
	w.Set(identityKey, codec.Marshal(identity))
	return errors.Join(w.Commit(), d.Engine.Sync())
}
