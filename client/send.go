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

// inSchema runs work on the schema that has a name now. If work finds that the
// schema was dropped, having done nothing, it runs again on its successor.
func (c *Client) inSchema(ctx context.Context, name string, work func(lut.SchemaID, op.Traits) error) error {
	c.mu.RLock()
	schema, known := c.schemas[name]
	c.mu.RUnlock()
	for fresh := false; ; fresh, known = true, false {
		if !known {
			ref, err := ask(ctx, c, wire.FindSchema, wire.SchemaQuery{Name: name, Fresh: fresh})
			if err != nil {
				return err
			}
			if ref.Prefix == schema.Prefix {
				return lut.NoSchema(name)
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
	}
}

// send has the partition that owns an operation evaluate it, once. A write
// that is given an idempotency key is known by that, across calls.
func (c *Client) send(ctx context.Context, operation op.Op, idempotencyKey string, anyReplica bool) (op.Result, error) {
	if err := operation.Check(); err != nil {
		return op.Result{}, err
	}
	request := &wire.Request{Hops: 1, Op: operation}
	var id *op.WriteID
	if !operation.Kind.Reads() {
		id = &request.Op.ID
		born := c.clocks.now(operation.Key)
		if idempotencyKey == "" {
			*id = c.lanes.take(born)
			defer c.lanes.release(*id)
		} else {
			sum := sha256.Sum256(append([]byte{byte(operation.Kind)}, idempotencyKey...))
			if operation.Kind == op.Txn { // whose results are worked out from its operations
				sum = sha256.Sum256(append(sum[:], operation.Value...))
			}
			*id = op.WriteID{Slot: op.RequestSlot(sum[:]), FirstTry: born}
		}
	}
	return c.repeat(ctx, request, id, anyReplica)
}

// repeat sends a request until it has an outcome.
func (c *Client) repeat(ctx context.Context, request *wire.Request, id *op.WriteID, anyReplica bool) (op.Result, error) {
	key := request.Op.RoutingKey()
	var reply wire.Reply
	err := c.retry(ctx, key, id, func(failures int) (*kv.Error, int64) {
		reply = c.sendOnce(ctx, key, request, failures, anyReplica)
		return reply.Result.Err, reply.Result.Number
	})
	return reply.Result, err
}

func (c *Client) sendOnce(ctx context.Context, key []byte, request *wire.Request, failures int, anyReplica bool) wire.Reply {
	var host kv.HostID
	if c.routes != nil {
		host = c.routes.hostFor(ctx, key, failures, anyReplica)
	}
	to := c.hosts.withID(host)
	if to == nil {
		to = c.hosts.anyHost()
	}
	body, failure := to.Call(ctx, wire.KindDo, request)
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
