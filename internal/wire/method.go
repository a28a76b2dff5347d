package wire

import (
	"context"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/kv"
)

// Method ties a kind of call to the types of its request and its reply, which
// travel in MessagePack.
type Method[Request, Reply any] Kind

// Call sends the request and waits for the reply. Its errors are *kv.Error.
func (m Method[Request, Reply]) Call(ctx context.Context, to *Caller, request Request) (Reply, error) {
	body, failure := to.Call(ctx, Kind(m), Bytes(codec.Marshal(request)))
	if failure != nil {
		var none Reply
		return none, failure
	}
	reply, err := codec.Unmarshal[Reply](body)
	if err != nil {
		return reply, AsError(err)
	}
	return reply, nil
}

// Handler answers one kind of call. It may block.
type Handler func(ctx context.Context, call *Call)

// Handlers holds the calls that a role may make.
type Handlers map[Kind]Handler

// Handle makes serve the method's handler.
func (m Method[Request, Reply]) Handle(handlers Handlers, serve func(context.Context, Request) (Reply, error)) {
	handlers[Kind(m)] = func(ctx context.Context, call *Call) {
		request, err := codec.Unmarshal[Request](call.Body)
		if err != nil {
			call.Fail(kv.ErrInvalid.Withf("the request cannot be read: %v", err))
			return
		}
		reply, err := serve(ctx, request)
		if err != nil {
			call.Fail(err)
			return
		}
		body := codec.Marshal(reply)
		if len(body) > maxFrameBytes {
			call.Fail(kv.ErrTooLarge.Withf("the answer has %d bytes, over the limit of %d", len(body), maxFrameBytes))
			return
		}
		call.Reply(len(body), Bytes(body))
	}
}

// None is the request or reply of a method that needs none.
type None struct{}
