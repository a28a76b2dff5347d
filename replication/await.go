package replication

import (
	"context"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
)

// Await submits an operation and waits for its result. If ctx ends first, the outcome is unknown.
func Await(ctx context.Context, submit func(Call), o op.Op) op.Result {
	call := &awaitedCall{op: o, result: make(chan op.Result, 1)}
	submit(call)
	select {
	case result := <-call.result:
		return result
	case <-ctx.Done():
		return op.Failed(kv.ErrOutcomeUnknown)
	}
}

type awaitedCall struct {
	op     op.Op
	result chan op.Result
}

func (c *awaitedCall) Op() *op.Op              { return &c.op }
func (c *awaitedCall) Finish(result op.Result) { c.result <- result }
