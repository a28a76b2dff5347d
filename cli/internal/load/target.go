package load

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/caracal-kv/caracal/cli/internal/rows"
	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
)

const parallelPuts = 128

// Target is a schema that takes an import.
type Target struct {
	Schema *client.Schema
	Rules  kv.Rules
	// Advanced is called after each put, from any goroutine.
	Advanced func()
}

// Store makes each key of the batch hold what its last row has, and nothing else. After an
// error some rows may be stored if inDoubt, and otherwise none is.
func (t Target) Store(ctx context.Context, batch Batch) (inDoubt bool, err error) {
	if t.Rules.Replication == kv.Raft {
		err = t.transact(ctx, batch.winners())
		return errors.Is(err, kv.ErrOutcomeUnknown), err
	}
	var begun atomic.Bool
	// The group's context only stops new puts. Those under way end, so that their outcomes are known.
	group, failed := errgroup.WithContext(context.Background())
	group.SetLimit(parallelPuts)
	for _, row := range batch.winners() {
		if failed.Err() != nil {
			break
		}
		group.Go(func() error {
			if err := t.put(ctx, row, &begun); err != nil {
				return fmt.Errorf("line %d: %w", row.Line, err)
			}
			return nil
		})
	}
	err = group.Wait()
	return err != nil && begun.Load(), err
}

func (t Target) transact(ctx context.Context, batch Batch) error {
	puts := make([]kv.Op, len(batch))
	for i, row := range batch {
		puts[i] = kv.Op{Kind: kv.OpPut, Key: row.Key, Value: row.Value, Expires: row.Expires}
	}
	_, err := t.Schema.Txn(ctx, kv.Txn{Then: puts})
	return err
}

// put writes a row's values, the oldest first, and sets begun once one may be stored.
func (t Target) put(ctx context.Context, row rows.Row, begun *atomic.Bool) error {
	replaced, err := t.present(ctx, row.Key)
	if err != nil {
		return err
	}
	for _, one := range slices.Backward(row.Values()) {
		options := []client.WriteOption{client.Replacing(replaced)}
		if !one.Expires.IsZero() {
			options = append(options, client.ExpiresAt(one.Expires))
		}
		_, err := t.Schema.Put(ctx, row.Key, one.Value, options...)
		if err == nil || errors.Is(err, kv.ErrOutcomeUnknown) {
			begun.Store(true)
		}
		if err != nil {
			return err
		}
		t.Advanced()
	}
	return nil
}

// present returns the context of a key's siblings. Without it each import would add the same
// values again. A get might miss those of the batch before, where the quorums are small.
func (t Target) present(ctx context.Context, key []byte) (found []byte, _ error) {
	if t.Rules.Conflicts != kv.KeepSiblings {
		return nil, nil
	}
	for record, err := range t.Schema.Scan(ctx, kv.Only(key), client.Latest(), client.KeysOnly(), client.Limit(1)) {
		if err != nil {
			return nil, err
		}
		found = record.Context
	}
	return found, nil
}
