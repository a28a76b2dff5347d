package coordinator

import (
	"context"
	"time"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/replication/txn"
)

// The pause before an operation is sent again doubles from firstPause up to lastPause. Together the
// pauses outlast a merge, or a transfer of leadership.
const (
	firstPause = 2 * time.Millisecond
	lastPause  = 512 * time.Millisecond
)

// taggedResult is the result of a Send step, with the step's tag.
type taggedResult struct {
	tag    int
	result op.Result
}

// drive runs a machine until it is done. It passes the Report and Answer steps to notify, which may
// be nil for a machine that has none.
//
// Only the calling goroutine touches the machine. Once ctx has ended no operation waits for its
// result any more, so the machine soon runs to its end, and drive leaves no goroutine behind.
func (c *Coordinator) drive(ctx context.Context, machine txn.Machine, notify func(txn.Step)) {
	var results chan taggedResult
	for {
		step := machine.Next(c.Feed.Table())
		switch step.Action {
		case txn.Send:
			if step.Alone {
				machine.Take(step.Tag, c.send(ctx, step.Op))
				continue
			}
			if results == nil {
				results = make(chan taggedResult)
			}
			go c.sendInBackground(ctx, step.Op, step.Tag, results)
		case txn.Wait:
			next := <-results
			machine.Take(next.tag, next.result)
		case txn.Report, txn.Answer:
			notify(step)
		case txn.Done:
			return
		}
	}
}

func (c *Coordinator) sendInBackground(ctx context.Context, o op.Op, tag int, results chan<- taggedResult) {
	results <- taggedResult{tag: tag, result: c.send(ctx, o)}
}

// send sends an operation and returns its result. For about a second it sends the operation again
// after each failure for which txn.MayResend allows that. It does not repeat a try that was slow to
// fail, because such a try has already waited for the partition.
func (c *Coordinator) send(ctx context.Context, o op.Op) op.Result {
	for pause := firstPause; ; pause *= 2 {
		start := time.Now()
		result := c.Do(ctx, o)
		if !txn.MayResend(o.Kind, &result) {
			return result
		}
		if pause > lastPause || time.Since(start) > lastPause {
			return result
		}
		if !pace.Sleep(ctx, pause) {
			return result
		}
	}
}
