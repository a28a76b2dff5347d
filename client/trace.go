package client

import "context"

// Trace is told how the requests made under a context fare. Its functions may
// be nil, and may be called from several goroutines at once.
type Trace struct {
	// Answered is called for each try that a host answers, with the number of
	// hosts that it visited.
	Answered func(hops int)
	// Advanced is called each time that a call which takes many requests, such
	// as a scan, has the result of one request.
	Advanced func()
}

type traceKey struct{}

// WithTrace returns a context under which requests report to trace.
func WithTrace(ctx context.Context, trace *Trace) context.Context {
	return context.WithValue(ctx, traceKey{}, trace)
}

func traceAnswer(ctx context.Context, hops uint8) {
	if trace, ok := ctx.Value(traceKey{}).(*Trace); ok && trace.Answered != nil {
		trace.Answered(int(hops))
	}
}

func traceAdvance(ctx context.Context) {
	if trace, ok := ctx.Value(traceKey{}).(*Trace); ok && trace.Advanced != nil {
		trace.Advanced()
	}
}
