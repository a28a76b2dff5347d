package simulation

import (
	"encoding/binary"
	"fmt"
	"time"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/replication/txn"
	"github.com/caracal-kv/caracal/vnode"
)

// maxResends bounds how often the coordinator sends one operation again.
const maxResends = 4

// coordinate carries out a transaction across partitions, as the host's coordinator does.
func (h *host) coordinate(transaction *op.Op, anchor *vnode.Vnode, answer func(op.Result)) {
	if transaction.Kind != op.ReadOnlyTxn {
		h.attempt(transaction, anchor, answer)
		return
	}
	collect := txn.NewDoubleCollect(transaction, h.tables.Table())
	h.drive(collect, func(step txn.Step) {
		if result, ok := collect.Result(); step.Action == txn.Done && ok {
			answer(result)
		} else {
			h.attempt(transaction, anchor, answer)
		}
	})
}

func (h *host) attempt(transaction *op.Op, anchor *vnode.Vnode, answer func(op.Result)) {
	var id op.AttemptID
	binary.BigEndian.PutUint64(id[:], h.cluster.random.Uint64())
	if !h.attempts.Begin(id) {
		answer(op.Failed(kv.ErrOverloaded))
		return
	}
	attempt := txn.NewAttempt(transaction, txn.Start{
		ID:          id,
		Now:         h.now().UnixNano(),
		Timestamp:   anchor.StartTimestamp(),
		AnchorRange: anchor.Descriptor().Range,
	})
	h.drive(attempt, func(step txn.Step) {
		switch step.Action {
		case txn.Answer:
			h.attempts.Answered(id)
			answer(step.Result)
		case txn.Done:
			h.attempts.End(id, attempt.RecordObsolete())
		default:
			h.cluster.strikeAt(h)
		}
	})
}

func (h *host) recoverTransactions() {
	obsolete := h.attempts.TakeObsolete()
	for _, task := range h.recovery.Scan(h.vnodes.Leftovers(), obsolete, h.attempts.Running) {
		h.drive(task, func(txn.Step) {
			if h.recovery.Finish(task) {
				h.cluster.note("finished a transaction for its coordinator", func() string { return fmt.Sprint("host ", h.id) })
			}
		})
	}
}

// drive takes a machine's steps until it must wait, and goes on when a result comes. It passes the
// Report, Answer and Done steps to notify.
func (h *host) drive(machine txn.Machine, notify func(txn.Step)) {
	for {
		step := machine.Next(h.tables.Table())
		switch step.Action {
		case txn.Send:
			h.sendStep(step.Op, maxResends, func(result op.Result) {
				machine.Take(step.Tag, result)
				h.drive(machine, notify)
			})
			if step.Alone {
				return
			}
		case txn.Wait:
			return
		case txn.Done:
			notify(step)
			return
		default:
			notify(step)
		}
	}
}

func (h *host) sendStep(o op.Op, resends int, done func(op.Result)) {
	h.try(o, func(result op.Result) {
		if resends == 0 || !txn.MayResend(o.Kind, &result) {
			done(result)
			return
		}
		h.after(h.cluster.between(2*time.Millisecond, 100*time.Millisecond), func() { h.sendStep(o, resends-1, done) })
	})
}
