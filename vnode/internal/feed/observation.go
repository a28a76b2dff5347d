package feed

import (
	"time"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/vnode/internal/fsm"
	"github.com/caracal-kv/caracal/vnode/internal/intents"
	"github.com/caracal-kv/caracal/vnode/internal/records"
)

// Observation is a replica at one moment, as one request needs it.
type Observation struct {
	// answer has no change yet.
	answer op.Changes
	// keys is the partition's part of the watched keys.
	keys            kv.Range
	gcThreshold     kv.Version
	expiryThreshold records.Threshold
	intents         intents.Table
	buffer          Buffer
	nextCommit      <-chan struct{}
	// snapshot is set if the request scans, and may do so now.
	snapshot *store.Snapshot
}

// Observe returns the replica as it is now, or says why the request cannot be served.
func (f *Feed) Observe(request *Request, p *fsm.Partition, engine *store.Engine) (Observation, *kv.Error) {
	if refusal := p.Refuse(&request.op); refusal != nil {
		return Observation{}, refusal
	}
	f.lastRequest = time.Now()
	if request.MayHaveSeenLostWrites(p) {
		return Observation{}, fsm.ErrCursorExpired
	}
	if p.State.Watch.Mode != records.Followed || max(request.After, request.awaited) > p.State.Clock {
		// An op.Watch starts the buffer and raises the clock, or else refuses a position above the clock.
		return Observation{}, op.ErrNeedsWatch
	}

	if f.nextCommit == nil {
		f.nextCommit = make(chan struct{})
	}
	keys := request.Keys.Intersect(p.Descriptor.Range)
	o := Observation{
		answer:          request.EmptyAnswer(p),
		keys:            keys,
		gcThreshold:     p.State.Watch.GCThreshold.Over(keys),
		expiryThreshold: p.State.ExpiryThreshold,
		intents:         p.Intents,
		buffer:          f.buffer,
		nextCommit:      f.nextCommit,
	}
	o.answer.Resolved = p.Intents.ResolvedTimestamp(keys, p.State.Clock)
	// A scan finds the changes up to the resolved timestamp, and the buffer must have all later ones.
	if request.scan != noScan && o.answer.Resolved >= max(request.After, f.buffer.threshold.Over(keys)) {
		o.snapshot = engine.Snapshot()
	}
	return o, nil
}

func (o *Observation) close() {
	if o.snapshot != nil {
		o.snapshot.Close()
	}
}
