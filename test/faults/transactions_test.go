package faults

import (
	"context"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/test/history"
)

// The steps at which a host is made to die.
var transactionSteps = []string{
	"a transaction has locked some keys", "a transaction has its locks", "a transaction has committed", "a transaction has resolved its locks",
}

var (
	settlings         = []string{"pushed a transaction and aborted it", "pushed a transaction that had committed"}
	transactionRare   = slices.Concat(transactionSteps, settlings, rarePaths[:3], []string{"a retry got its stored result", "finished a transaction for its coordinator"})
	transactionRarest = []string{"refused the commit of an aborted transaction", "a transaction's intents had been split", "a read-only transaction had to prepare intents"}
)

func transactionTrial(work func() workload, rarest ...string) trial {
	return trial{quick: 5, rare: transactionRare, rarest: rarest, rules: raftTrial.rules, work: work, ownFault: (*run).dieAtAStep}
}

func TestABankKeepsItsTotal(t *testing.T) {
	transactionTrial(func() workload { return new(bank) }, transactionRarest...).run(t)
}

func TestTransactionsAreStrictlySerializable(t *testing.T) {
	transactionTrial(func() workload { return transactions{&history.Transactions{Timeout: callTimeout}} }, transactionRarest...).run(t)
}

func TestWatchersMissNothing(t *testing.T) {
	transactionTrial(func() workload { return new(watchers) }, "a watcher caught up by a scan", "collected old tombstones").run(t)
}

// busyKeys are those of transactions and watches. They lie in partitions that keep changing.
var busyKeys = []string{"m0", "m1", "m2", "m3", "m4", "m5", "m6", "m7", "m8", "m9"}

func (r *run) scatter(ctx context.Context, keys []string) {
	for _, key := range keys[1:] {
		if r.random.IntN(4) > 0 {
			r.Must(r.schema.Split(r.Context(), []byte(key)))
		}
	}
	s, random, hosts := r.Client().Schema("s"), r.stream(), len(r.Machines)+1
	r.load.Go(func() { r.Rearrange(ctx, s, random, hosts, keys...) })
}

// dieAtAStep ends a coordinator or a participant, and at times then a host that settles what that has left.
func (r *run) dieAtAStep() {
	participant := r.Leader(r.schema, pick(r.random, busyKeys[:4]...))
	victim := r.Await(pick(r.random, transactionSteps...), time.Second)
	if victim == nil || r.random.IntN(3) == 0 {
		victim = participant
	}
	pick(r.random, victim.Kill, victim.PowerOff, func() { r.pause(victim) })()
	if r.random.IntN(3) == 0 {
		if settler := r.Await(pick(r.random, settlings...), 4*time.Second); settler != nil {
			r.release()
			settler.PowerOff()
		}
	}
}

// transactions has callers make random ones, and plain reads and writes of the same keys.
type transactions struct{ *history.Transactions }

func (h transactions) start(ctx context.Context, r *run, through []*client.Client) {
	h.Keys = [history.TransactionKeys]string(busyKeys)
	r.scatter(ctx, h.Keys[:])
	for _, c := range through {
		seed := r.random.Uint64()
		r.load.Go(func() { h.Call(ctx, c.Schema("s"), rand.New(rand.NewPCG(seed, 0)), r.pauses) })
	}
}

func (h transactions) finish(r *run) { r.Must(h.Finish(r.Context(), r.schema)) }

func (h transactions) enough() bool {
	counts := h.Counts()
	return counts.Reads >= 5 && counts.Writes >= 10
}

func (h transactions) check() error { return h.Check() }
