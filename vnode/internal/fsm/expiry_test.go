package fsm

import (
	"fmt"
	"testing"
	"time"

	"github.com/caracal-kv/caracal/internal/level"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/vnode/internal/records"
)

// fillRecords stores a record under numbered keys, which it returns.
func (r *rig) fillRecords(count int, record records.Record) (keys [][]byte) {
	writes := r.engine.NewWrites()
	for i := range count {
		keys = append(keys, wholeKey(fmt.Sprintf("k%07d", i)))
		records.Put(writes, keys[i], record)
	}
	r.must(writes.Commit())
	return keys
}

func TestAScanPastManyExpiredRecordsTakesOneEntryAndRemovesNone(t *testing.T) {
	const count = 2*maxSkippedRecords + 1
	for _, reverse := range []bool{false, true} {
		r := newRig(t, kv.Range{})
		r.level = level.Second
		r.fillRecords(count, records.Record{Version: 1, Expires: int64(r.now)})
		scan := op.Op{Kind: op.Scan, Key: wholeKey("a"), End: wholeKey("z"), Number: 1, Reverse: reverse}
		var pages, entries int
		for len(scan.Key) > 0 && len(scan.End) > 0 {
			result, declined := r.read(scan)
			if len(result.Records) > 0 {
				t.Fatalf("the scan has found %+v", result.Records)
			}
			pages++
			if declined {
				entries++
			}
			if reverse {
				scan.End = result.Resume
			} else {
				scan.Key = result.Resume
			}
			r.now -= time.Second // Each page meets a slower clock.
		}
		if pages != 3 || entries != 1 || r.count(store.Records) != count {
			t.Errorf("the scan took %d pages and %d entries, and left %d records", pages, entries, r.count(store.Records))
		}
	}
}

func TestAnExpiryOfLargeValuesStopsAfterAStep(t *testing.T) {
	r := newRig(t, kv.Range{})
	r.level = level.Second
	keys := r.fillRecords(10, records.Record{Version: 1, Expires: int64(r.now), Value: make([]byte, stepBytes/4)})
	result := r.apply(ExpireOp(keys))
	if result.Number != 4 || r.count(store.Records) != 6 {
		t.Errorf("the entry has looked at %d keys, and left %d records", result.Number, r.count(store.Records))
	}
}

func TestARecordThatATransactionLeavesBelowTheThresholdIsDueAtOnce(t *testing.T) {
	r := newRig(t, kv.Range{})
	r.level = level.Second
	key := wholeKey("k")
	r.apply(op.Op{Kind: op.Put, Key: key, Value: []byte("1"), Expiry: op.Expiry{Expires: int64(r.now + time.Hour)}})
	item := op.Item{Key: key, Steps: [2][]op.Step{{{Kind: kv.OpIncr}}}}
	attempt := op.Attempt{ID: op.AttemptID{1}, Anchor: wholeKey("z")}
	r.apply(op.Op{Kind: op.Prepare, Key: key, Value: item.Append(nil), Context: attempt.Append(nil)})
	decision := op.Decision{Version: r.State.Clock + 1}

	r.now += 2 * time.Hour
	r.apply(op.Op{Kind: op.Scan, Key: wholeKey("a"), End: wholeKey("b")})
	r.now -= 2 * time.Hour
	r.apply(op.Op{Kind: op.Resolve, Key: key, End: kv.After(key), Value: decision.Append(nil), Context: attempt.ID[:]})
	if noted := r.effects.Expiring; len(noted) != 1 || noted[0].Expires != 0 {
		t.Errorf("the leader is told of %+v", noted)
	}
	r.apply(ExpireOp([][]byte{key}))
	if r.count(store.Records) != 0 {
		t.Error("the record is not removed")
	}
}
