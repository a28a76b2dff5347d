package fsm

import (
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/vnode/internal/records"
)

// getCommand reads one record.
type getCommand struct{ key []byte }

func newGet(o *op.Op) getCommand { return getCommand{key: o.Key} }

func (c getCommand) read(r reader, page *Page) (op.Result, error) {
	if r.blocked(c.key) {
		return op.BlockedAt(c.key), nil
	}
	err := records.Visit(r.from, c.key, func(record records.Record) {
		r.spend(0, len(record.Value))
		if r.expired(c.key, record) {
			r.onExpired(c.key, record)
		} else {
			page.add(nil, record)
		}
	})
	return op.Result{Records: page.records}, err
}
