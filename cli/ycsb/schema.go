package ycsb

import (
	"context"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
)

// Schema is the Store of a Caracal schema.
type Schema struct{ *client.Schema }

// Get implements Store.
func (s Schema) Get(ctx context.Context, key []byte) ([]byte, error) {
	record, err := s.Schema.Get(ctx, key)
	return record.Value, err
}

// Put implements Store.
func (s Schema) Put(ctx context.Context, key, value []byte) error {
	_, err := s.Schema.Put(ctx, key, value)
	return err
}

// Scan implements Store.
func (s Schema) Scan(ctx context.Context, start, end []byte, limit int, visit func(key, value []byte)) error {
	for record, err := range s.Schema.Scan(ctx, kv.Range{Start: start, End: end}, client.Limit(limit)) {
		if err != nil {
			return err
		}
		visit(record.Key, record.Value)
	}
	return nil
}

// PutPair implements Store.
func (s Schema) PutPair(ctx context.Context, a, b kv.Pair) error {
	result, err := s.Txn(ctx, kv.Txn{If: []kv.Condition{kv.Present(a.Key), kv.Present(b.Key)}, Then: []kv.Op{kv.Put(a.Key, a.Value), kv.Put(b.Key, b.Value)}})
	if err == nil && !result.Succeeded {
		return kv.ErrNotFound
	}
	return err
}
