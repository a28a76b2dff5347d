package vnode

import (
	"fmt"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/level"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/plan"
	"github.com/caracal-kv/caracal/replication"
)

// A vnode has in store.States the descriptor, which rarely changes, the state, which
// changes with every entry, and if its data travels beside the log, a note.
const (
	descriptorItem = 0
	stateItem      = 1
	noteItem       = 2

	stateFormat = 1
)

func descriptorKey(log lut.LogID) []byte { return store.States.Numbered(uint64(log), descriptorItem) }
func stateKey(log lut.LogID) []byte      { return store.States.Numbered(uint64(log), stateItem) }

func stateSpan(log lut.LogID) store.Span {
	return store.Span{Start: store.States.Numbered(uint64(log)), End: store.States.Numbered(uint64(log) + 1)}
}

// dataSpans returns where the engine keeps what a partition holds for a range.
func dataSpans(r kv.Range) []store.Span {
	return []store.Span{store.Records.Span(r), store.Expiries.Span(r), receiptSpan(r), store.Tombstones.Span(r), store.Intents.EscapedSpan(r)}
}

// state is a partition's replicated state, apart from its descriptor and spans.
type state struct {
	applied replication.Position
	// clock is the last version given out: a hybrid logical clock, which follows
	// the leaders' wall clocks forward but never back.
	clock kv.Version
	// retired says that the schema is being dropped.
	retired bool

	// wall is the time of the last entry. lead is how far the receipts' clock is
	// ahead of it: see advanceTo.
	wall, lead int64
	// horizon is later than the birth of every write whose receipt is forgotten.
	horizon int64
	// sweepDue is when something may first be ready to sweep, or zero.
	sweepDue int64
	// sweepFrom is the engine's key at which a sweep under way goes on.
	sweepFrom []byte

	// fence is the lowest ticket that may commit, and lastRemoval the version of the
	// latest record to go.
	fence, lastRemoval kv.Version
	watch              watching

	guard plan.Guard
	era   replication.ViewState
	size
}

// advanceTo takes the time of an entry, and moves the receipts' clock.
//
// That clock must stay at or above the horizon, or no write could be dated so that it is accepted.
// It must also keep moving, or no receipt would be forgotten after a clock that was years ahead.
//
// At the first level it never goes back, so it keeps for good all that the leaders' clocks have ever
// stepped back. From the second level on it is the wall clock, unless the horizon is ahead of that.
// Then it runs at half speed, until the wall clock has caught up with the horizon.
func (s *state) advanceTo(now int64, at level.Level) {
	elapsed := now - s.wall
	switch {
	case at == level.First:
		s.lead += max(-elapsed, 0)
	case s.horizon <= now:
		s.lead = 0
	default:
		receiptTime := s.wall + s.lead + max(elapsed, 0)/2
		s.lead = max(receiptTime, s.horizon) - now
	}
	s.wall = now
}

// firstPosition is where a new partition stands. Its log begins after entry 1 so
// that it has a position to be sent an image at.
var firstPosition = replication.Position{Index: 1, Term: 1}

func (s *state) encode() []byte {
	b := append(make([]byte, 0, 128), stateFormat)
	b = codec.AppendUint(codec.AppendUint(b, s.applied.Index), s.applied.Term)
	b = codec.AppendBool(codec.AppendUint(b, uint64(s.clock)), s.retired)
	b = codec.AppendInt(codec.AppendInt(b, s.wall), s.lead)
	b = codec.AppendBytes(codec.AppendInt(codec.AppendInt(b, s.horizon), s.sweepDue), s.sweepFrom)
	b = codec.AppendBool(codec.AppendUint(b, uint64(s.guard.Plan)), s.guard.Fenced)
	b = codec.AppendUint(codec.AppendUint(b, uint64(s.guard.FrozenFor)), s.guard.FrozenAt)
	b = codec.AppendBool(codec.AppendUint(codec.AppendInt(codec.AppendInt(b, s.bytes), s.doubt), s.measures), s.rough)
	if b = s.watch.append(codec.AppendUint(codec.AppendUint(b, uint64(s.fence)), uint64(s.lastRemoval))); s.beside() {
		b = appendEra(b, &s.era)
	}
	return b
}

func decodeState(b []byte) (state, error) {
	r := codec.NewReader(b)
	if format := r.Byte(); format != stateFormat {
		return state{}, fmt.Errorf("a vnode's state has format %d, and this build reads %d", format, stateFormat)
	}
	s := state{
		applied: replication.Position{Index: r.Uint(), Term: r.Uint()},
		clock:   kv.Version(r.Uint()), retired: r.Bool(),
		wall: r.Int(), lead: r.Int(),
		horizon: r.Int(), sweepDue: r.Int(), sweepFrom: r.Bytes(),
		guard: plan.Guard{Plan: plan.ID(r.Uint()), Fenced: r.Bool(), FrozenFor: lut.LogID(r.Uint()), FrozenAt: r.Uint()},
		size:  size{bytes: r.Int(), doubt: r.Int(), measures: r.Uint(), rough: r.Bool()},
		fence: kv.Version(r.Uint()), lastRemoval: kv.Version(r.Uint()), watch: readWatching(&r),
	}
	if r.More() {
		if s.era = readEra(&r); !s.beside() {
			r.Fail()
		}
	}
	return s, r.Err()
}

// WriteInitial writes the state of a new, empty replica.
func WriteInitial(w *store.Writes, d *lut.Descriptor) { writeEmpty(w, d, func(*state) {}) }

func writeEmpty(w *store.Writes, d *lut.Descriptor, amend func(*state)) {
	s := state{applied: firstPosition}
	if d.Epoch > 1 { // it takes the place of one that is lost
		s.watch.founded = d.Log
	}
	amend(&s)
	if d.Rules != nil {
		s.era.Number = 1
	}
	writeReplica(w, d, &s, note{filled: true, tidy: true})
}

func writeReplica(w *store.Writes, d *lut.Descriptor, s *state, n note) {
	w.Set(descriptorKey(d.Log), codec.Marshal(d))
	if w.Set(stateKey(d.Log), s.encode()); s.beside() {
		w.Set(noteKey(d.Log), n.encode())
	}
}

// stageState is WriteFounding for a replica that comes as an image.
func stageState(staged *store.Staged, header *replication.SnapshotHeader) error {
	log := header.Descriptor.Log
	if err := staged.Replace(stateSpan(log)); err != nil {
		return err
	}
	if err := staged.Set(descriptorKey(log), codec.Marshal(header.Descriptor)); err != nil {
		return err
	}
	return staged.Set(stateKey(log), header.State)
}
