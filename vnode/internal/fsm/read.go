package fsm

import (
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/vnode/internal/records"
)

// Read answers an operation that changes nothing, outside the log. The caller must have made sure
// that the partition is current (see package raft). The result's records lie in page.
//
// If the read meets an expired record, Read returns false, and the operation must go through the
// log. There it makes the expiry final, so that no later read can see the record again.
func Read(from store.Reader, p *Partition, caches *Caches, o *op.Op, now int64, page *Page) (result op.Result, answered bool, err error) {
	if refusal := p.refuseInLog(o); refusal != nil {
		return op.Failed(refusal), true, nil
	}
	if o.Kind == op.ZeroQuery {
		result, err = p.Zero.Query(from, o.Value)
		return result, true, err
	}
	metExpired := false
	stop := func([]byte, records.Record) bool {
		metExpired = true
		return false
	}
	r := reader{from: from, partition: p, now: now, onExpired: stop, gaps: &caches.gaps}
	result, err = readCommand(r, o, page)
	return result, !metExpired, err
}

func readCommand(r reader, o *op.Op, page *Page) (op.Result, error) {
	switch o.Kind {
	case op.Scan:
		return newScan(o).read(r, page)
	case op.ReadOnlyTxn:
		return newReadOnlyTxn(o).read(r)
	case op.ValidatingRead:
		return newValidatingRead(o).read(r)
	default:
		return newGet(o).read(r, page)
	}
}
