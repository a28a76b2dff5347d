// Package access decides what a client may do. It is part of the server and no API.
//
// A connection has a token's id, and each request is checked against the table of that moment, on
// each host that it reaches. So a revoked token stops working on open connections too. The
// gateways have a connection for each token, and so no rules of their own.
package access

import (
	"context"
	"time"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

// Unbound stands for the token of a caller that needs none: it has a host's certificate, or the
// host has no certificates.
const Unbound lut.TokenID = 0

// The refusals.
var (
	ErrNoToken  = kv.ErrUnauthenticated.Withf("the cluster needs a token: make one with `caracal token create`")
	ErrBadToken = kv.ErrUnauthenticated.Withf("the token is wrong, or has been revoked: ask for a new one")
	ErrNotAdmin = kv.ErrForbidden.Withf("that needs an admin's token: make one with `caracal token create NAME --admin`")

	errBehind = kv.ErrUnavailable.Withf("a host on the way does not know the token or the schema")
)

var everything = &kv.Rights{Admin: true}

// Rights returns the rights of a token, or nil if the table lacks the token.
func Rights(table *lut.Table, id lut.TokenID) *kv.Rights {
	if id == Unbound {
		return everything
	}
	if token := table.Token(id); token != nil {
		return &token.Rights
	}
	return nil
}

// Schema returns a refusal unless the rights allow reading, or writing, the schema with a name. The
// answer does not depend on whether that schema exists.
func Schema(rights *kv.Rights, name string, write bool) *kv.Error {
	switch {
	case rights.MayWrite(name) || !write && rights.MayRead(name):
		return nil
	case write:
		return kv.ErrForbidden.Withf("the token may not write to schema %.80q: use one with --write for it", name)
	default:
		return kv.ErrForbidden.Withf("the token may not read schema %.80q: use one with --read for it", name)
	}
}

// Op returns a refusal unless the token allows an operation. If the operation has been forwarded, this
// host's table may be older than the first host's, so an unknown token gives an error that is retried.
func Op(table *lut.Table, id lut.TokenID, o *op.Op, forwarded bool) *kv.Error {
	rights := Rights(table, id)
	switch {
	case rights == nil && forwarded:
		return errBehind
	case rights == nil:
		return ErrBadToken
	case rights.Admin:
		return nil
	default:
		return Key(table, rights, o.Key, o.Kind.NeedsWrite())
	}
}

// maxReaderAdvance is how far ahead a client that may only read can move a partition's versions.
// Tombstones are then kept that much longer.
const maxReaderAdvance = 48 * time.Hour

// Confine limits a client's Watch, which is the only entry that a reader can put in a log. It clears
// the write id: a Watch needs no deduplication record, and with one it could pose as another client's write.
func Confine(table *lut.Table, id lut.TokenID, watch *op.Op) {
	watch.ID = op.WriteID{}
	watch.Number = 0
	rights := Rights(table, id)
	mayWrite := rights != nil && (rights.Admin || Key(table, rights, watch.Key, true) == nil)
	if !mayWrite {
		watch.Number = int64(maxReaderAdvance)
	}
}

// Key is like Schema, for the schema whose prefix a key has.
func Key(table *lut.Table, rights *kv.Rights, key []byte, write bool) *kv.Error {
	schema, known := table.Schema(lut.SchemaOf(key))
	switch {
	case table.Dropped(lut.SchemaOf(key)):
		return kv.ErrNoSchema.Withf("the schema has been dropped")
	case !known:
		return errBehind
	case rights.MayRead(schema.Name):
		return Schema(rights, schema.Name, write)
	default:
		return kv.ErrForbidden.Withf("the token may not use this schema: use one with --read or --write for it")
	}
}

type rightsKey struct{}

// Call refuses a call that is not an operation, or returns a context with its caller's rights. A
// call is for admins unless it is listed here, and then its handler checks each schema.
func Call(ctx context.Context, table *lut.Table, id lut.TokenID, kind wire.Kind) (context.Context, *kv.Error) {
	rights := Rights(table, id)
	if rights == nil {
		return nil, ErrBadToken
	}
	switch kind {
	case wire.KindStatus, wire.KindFindSchema, wire.KindExcerpt, wire.KindSchemas, wire.KindPartitions:
	default:
		if !rights.Admin {
			return nil, ErrNotAdmin
		}
	}
	return context.WithValue(ctx, rightsKey{}, rights), nil
}

// Of returns the rights that Call has put in a context, or none.
func Of(ctx context.Context) *kv.Rights {
	if rights, ok := ctx.Value(rightsKey{}).(*kv.Rights); ok {
		return rights
	}
	return new(kv.Rights)
}
