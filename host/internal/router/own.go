package router

import (
	"context"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut/zero"
)

// Do makes one try of an operation of this host's own.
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

// Command makes one try of a command that is safe to apply twice.
func (r *Router) Command(ctx context.Context, command zero.Command) (zero.Outcome, error) {
	return Decode[zero.Outcome](r.Do(ctx, command.Op(op.WriteID{})))
}

// Query makes one try of a read of the zero partition.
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
