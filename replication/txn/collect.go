package txn

import (
	"bytes"
	"math"
	"slices"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

// maxDoubleCollects bounds how often a read-only transaction is tried without intents.
const maxDoubleCollects = 2

// DoubleCollect serves a read-only transaction across partitions without writing to any log.
//
// The goal is to return the records as they all were at one moment. Reading each partition once
// fails at that: a transaction can commit between two of the reads, and be seen by only the later.
// Reading at a fixed version is not possible, as a partition keeps only a key's latest record.
//
// So the machine reads every key in a first round. When all those reads have returned, it reads
// every key again, this time without the values. If no key has changed, each key held its record
// from its first read to its second, and so all keys held them at the moment between the rounds.
// That rests on three things:
//
//   - Every write gives its key a new version, so equal versions mean that there was no write.
//   - A read waits for an intent that would write its key. So no read misses the writes of a
//     transaction that has committed, and whose intents are not yet resolved.
//   - A key that is missing in both rounds has no version to compare, and may have been put and
//     deleted in between. So a partition also returns the version of its latest removal of any key.
//     A removal since the first round counts as a change of every missing key in that partition.
//
// Writers can keep a double collect from ever succeeding. So the machine ends without a result after
// maxDoubleCollects tries, and its driver then starts an Attempt, whose intents make writers wait.
type DoubleCollect struct {
	// parts has the items, divided by partition. Each part is one job of reads.
	parts []op.Items
	tries int

	// round has what the present round has read of each part, and roundBytes is the size of it all.
	round      []partRead
	roundBytes int
	reads      fanOut

	// firstRound is nil during the first round. evaluation joins all of its parts.
	firstRound []partRead
	evaluation op.Evaluation

	done      bool
	hasResult bool
	result    op.Result
}

// partRead is what one round has read of one part. A part takes more than one read if its partition
// has split, or if a read stops before a locked key.
type partRead struct {
	op.Evaluation
	unread  op.Items
	failure *kv.Error
	// lowestClock is the lowest clock that any of the part's reads has returned.
	lowestClock kv.Version
	// lastRemoval is the highest version at which any of the part's partitions has removed a key.
	lastRemoval kv.Version
}

// NewDoubleCollect begins to read the items of a ReadOnlyTxn.
func NewDoubleCollect(txn *op.Op, table *lut.Table) *DoubleCollect {
	d := new(DoubleCollect)
	for rest := op.Items(txn.Value); len(rest) > 0; {
		var part op.Items
		part, rest = cutAtPartition(table, rest)
		d.parts = append(d.parts, part)
	}
	d.beginTry()
	return d
}

// Result returns the client's answer, once the machine is done. It reports false if the keys kept
// changing, so that the transaction needs an Attempt.
func (d *DoubleCollect) Result() (op.Result, bool) { return d.result, d.hasResult }

func (d *DoubleCollect) beginTry() {
	d.tries++
	d.firstRound = nil
	d.evaluation = op.Evaluation{}
	d.beginRound()
}

func (d *DoubleCollect) beginRound() {
	d.round = make([]partRead, len(d.parts))
	for i, part := range d.parts {
		d.round[i] = partRead{unread: part, lowestClock: math.MaxUint64}
	}
	d.roundBytes = 0
	d.reads = fanOut{jobs: len(d.parts)}
}

// Next implements Machine. Its only actions are Send, Wait and Done.
func (d *DoubleCollect) Next(*lut.Table) Step {
	for !d.done {
		if d.reads.finished() {
			d.endRound()
			continue
		}
		job, ok := d.reads.next()
		if !ok {
			return Step{Action: Wait}
		}
		if d.roundBytes > kv.MaxTxnBytes {
			// Reading more would waste memory: joining the parts will fail the transaction.
			d.reads.release(job, false)
			continue
		}
		unread := d.round[job].unread
		read := op.Op{Kind: op.ValidatingRead, Key: unread.First(), Value: unread, KeysOnly: d.firstRound != nil}
		return Step{Action: Send, Op: read, Tag: job, Alone: len(d.parts) == 1}
	}
	return Step{Action: Done}
}

// Take implements Machine.
func (d *DoubleCollect) Take(job int, result op.Result) {
	part := &d.round[job]
	d.roundBytes += part.take(result)
	hasMore := part.failure == nil && len(part.unread) > 0
	d.reads.release(job, hasMore)
}

// take adds the result of a ValidatingRead, and returns the size of the records in it.
func (p *partRead) take(result op.Result) int {
	if result.Disposition() != op.Succeeded {
		p.failure = result.Err
		return 0
	}
	evaluation, ok := readEvaluation(&result)
	if !ok {
		p.failure = errUnreadableAnswer
		return 0
	}
	p.Join(&evaluation)
	p.lowestClock = min(p.lowestClock, evaluation.Clock)
	p.lastRemoval = max(p.lastRemoval, result.Version)
	_, p.unread = p.unread.Below(result.Resume)
	return evaluation.Bytes
}

func (d *DoubleCollect) endRound() {
	switch {
	case d.firstRound == nil:
		d.endFirstRound()
	case d.roundsAgree():
		d.finish(d.evaluation.Result(0, 0))
	case d.tries < maxDoubleCollects:
		d.beginTry()
	default:
		d.done = true
	}
}

func (d *DoubleCollect) endFirstRound() {
	for i := range d.round {
		part := &d.round[i]
		if part.failure != nil {
			d.finish(notApplied(op.Failed(part.failure)))
			return
		}
		d.evaluation.Join(&part.Evaluation)
	}
	if d.evaluation.Failures[op.Then] != nil {
		// The transaction reads too much, which a second round cannot change.
		d.finish(d.evaluation.Result(0, 0))
		return
	}
	d.firstRound = d.round
	d.beginRound()
}

func (d *DoubleCollect) finish(result op.Result) {
	d.result = result
	d.hasResult = true
	d.done = true
}

// roundsAgree reports whether the second round proves that no key has changed since the first.
func (d *DoubleCollect) roundsAgree() bool {
	for i, part := range d.parts {
		if !unchanged(part, &d.firstRound[i], &d.round[i]) {
			return false
		}
	}
	return true
}

func unchanged(items op.Items, first, second *partRead) bool {
	if second.failure != nil {
		return false
	}
	someMissing := len(first.Records) < items.Count()
	removedSince := second.lastRemoval > first.lowestClock
	if someMissing && removedSince {
		return false
	}
	return slices.EqualFunc(first.Records, second.Records, func(a, b kv.Record) bool {
		return a.Version == b.Version && bytes.Equal(a.Key, b.Key)
	})
}
