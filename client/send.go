package client

import (
	"context"
	"crypto/sha256"
	"errors"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

// inSchema runs work with the id and the traits of the schema that has this name now.
//
// The client caches these by name, and the cache is stale once the schema has been dropped and
// created again. Then work fails with kv.ErrNoSchema, and runs again in the new schema. So work must
// return that error only if it has done nothing.
func (c *Client) inSchema(ctx context.Context, name string, work func(lut.SchemaID, op.Traits) error) error {
	c.mu.RLock()
	schema, known := c.schemas[name]
	c.mu.RUnlock()
	// fresh makes the host bring its lookup table up to date before it answers.
	fresh := false
	for {
		if !known {
			ref, err := query(ctx, c, wire.FindSchema, wire.SchemaQuery{Name: name, Fresh: fresh})
			if err != nil {
				return err
			}
			if ref.Prefix == schema.Prefix {
				return lut.NoSchema(name) // The name still leads to the schema that has been dropped.
			}
			schema = ref
			c.mu.Lock()
			c.schemas[name] = schema
			c.mu.Unlock()
		}
		if err := work(lut.SchemaID(schema.Prefix), schema.Traits); !errors.Is(err, kv.ErrNoSchema) {
			return err
		}
		c.mu.Lock()
		delete(c.schemas, name)
		c.mu.Unlock()
		known = false
		fresh = true
	}
}

// send has an operation evaluated by the partition that owns its key. It gives a write the id that
// makes it apply at most once. anyReplica says that the operation need not go to the leader.
func (c *Client) send(ctx context.Context, operation op.Op, idempotencyKey string, anyReplica bool) (op.Result, error) {
	if err := operation.Check(); err != nil {
		return op.Result{}, err
	}
	request := &wire.Request{Hops: 1, Op: operation}
	var id *op.WriteID
	if !operation.Kind.Reads() {
		id = &request.Op.ID
		firstTry := c.clocks.now(operation.Key)
		if idempotencyKey == "" {
			*id = c.slots.take(firstTry)
			defer c.slots.release(*id)
		} else {
			*id = op.WriteID{Slot: idempotentSlot(&operation, idempotencyKey), FirstTry: firstTry}
		}
	}
	return c.repeat(ctx, request, id, anyReplica)
}

// idempotentSlot returns the request slot of a write that has an idempotency key. Every client derives
// the same slot, so the partition takes the same write from another call for a retry.
func idempotentSlot(operation *op.Op, idempotencyKey string) op.RequestSlot {
	sum := sha256.Sum256(append([]byte{byte(operation.Kind)}, idempotencyKey...))
	if operation.Kind == op.Txn {
		// The client works out a transaction's results from its own operations and the stored result.
		// So a transaction with other operations must not get that result.
		sum = sha256.Sum256(append(sum[:], operation.Value...))
	}
	return op.RequestSlot(sum[:])
}

// repeat sends a request until it has an outcome. id is as for retry.
func (c *Client) repeat(ctx context.Context, request *wire.Request, id *op.WriteID, anyReplica bool) (op.Result, error) {
	key := request.Op.RoutingKey()
	var reply wire.Reply
	err := c.retry(ctx, key, id, func(failures int) (*kv.Error, int64) {
		reply = c.sendOnce(ctx, key, request, failures, anyReplica)
		return reply.Result.Err, reply.Result.Number
	})
	return reply.Result, err
}

// sendOnce makes one try of a request, and learns from the reply where key is served.
func (c *Client) sendOnce(ctx context.Context, key []byte, request *wire.Request, failures int, anyReplica bool) wire.Reply {
	var host kv.HostID
	if c.routes != nil {
		host = c.routes.hostFor(ctx, key, failures, anyReplica)
	}
	to := c.hosts.withID(host)
	if to == nil {
		to = c.hosts.anyHost()
	}
	body, failure := c.hosts.forSize(to, len(request.Op.Value)).Call(ctx, wire.KindDo, request)
	reply := wire.ReadReply(body, failure, request.Hops)
	if failure == nil {
		traceAnswer(ctx, reply.Hops)
	}
	if reply.Result.Unserved() {
		c.hosts.failed(to)
	}
	if c.routes != nil {
		c.routes.learn(key, host, &reply)
	}
	return reply
}
