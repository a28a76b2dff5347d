package router

import (
	"context"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut/zero"
)

// Do routes an operation that this host itself sends, and waits for its result. It makes one try:
// whether to send the operation again after a failure is for the caller to decide.
func (r *Router) Do(ctx context.Context, o op.Op) op.Result {
	waiter := make(chan op.Result, 1)
	v := &visit{router: r, request: wire.Request{Hops: 1, Op: o}, key: o.RoutingKey(), waiter: waiter}
	v.route()
	select {
	case result := <-waiter:
		return result
	case <-ctx.Done():
		return op.Failed(kv.ErrOutcomeUnknown.Withf("the partition did not answer in time"))
	}
}

// Command sends a command to the zero partition, once. The command carries no write id, so it must
// be safe to apply twice.
func (r *Router) Command(ctx context.Context, command zero.Command) (zero.Outcome, error) {
	return Decode[zero.Outcome](r.Do(ctx, command.Op(op.WriteID{})))
}

// Query sends a query to the zero partition, once.
func (r *Router) Query(ctx context.Context, query zero.Query) (zero.Answer, error) {
	return Decode[zero.Answer](r.Do(ctx, query.Op()))
}

// Decode returns the data of an internal operation's result, or its failure.
func Decode[T any](result op.Result) (T, error) {
	if result.Err != nil {
		var none T
		return none, result.Err
	}
	return codec.Unmarshal[T](result.Data)
}
