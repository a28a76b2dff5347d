package feed

import (
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/vnode/internal/fsm"
)

// scanKind says what an op.CatchUp scans for.
type scanKind int

const (
	// noScan marks an op.Follow.
	noScan scanKind = iota
	// scanChanges finds the records and the tombstones after the watcher's position.
	scanChanges
	// scanContents finds every record, and no tombstone.
	scanContents
	// scanContentsAndDeletes finds every record, and the tombstones after the watcher's position.
	scanContentsAndDeletes
)

// Request is an op.Follow or an op.CatchUp.
type Request struct {
	fsm.Watcher
	op   op.Op
	scan scanKind
	// awaited, unless it is zero, asks for an answer as soon as the resolved timestamp reaches it.
	awaited kv.Version
	// maxBytes bounds the answer to an op.Follow. Zero stands for the largest reply.
	maxBytes int
}

func newRequest(o *op.Op) *Request {
	r := &Request{
		Watcher:  fsm.WatcherOf(o),
		op:       *o,
		awaited:  o.Version,
		maxBytes: int(min(max(o.Number, 0), op.MaxPageBytes)),
	}
	switch {
	case o.Kind != op.CatchUp:
		r.scan = noScan
	case o.Condition == op.Always:
		r.scan = scanChanges
	case o.Condition == op.IfAbsent:
		r.scan = scanContents
	default:
		r.scan = scanContentsAndDeletes
	}
	return r
}
