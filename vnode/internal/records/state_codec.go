package records

import (
	"fmt"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/plan"
	"github.com/caracal-kv/caracal/replication"
)

// A state has the first format unless it holds something that only an entry of level 2 can leave.
const (
	firstStateFormat  = 1
	secondStateFormat = 2
)

func (s *State) format() byte {
	if s.Dedup.Transfer == nil && s.ExpiryThreshold.isZero() {
		return firstStateFormat
	}
	return secondStateFormat
}

// Encode returns the state as it is stored, and as it travels in Raft snapshots and merges.
func (s *State) Encode() []byte {
	b := make([]byte, 0, 128)
	format := s.format()
	b = append(b, format)
	b = codec.AppendUint(b, s.Applied.Index)
	b = codec.AppendUint(b, s.Applied.Term)
	b = codec.AppendUint(b, uint64(s.Clock))
	b = codec.AppendBool(b, s.Retired)

	b = codec.AppendInt(b, s.Dedup.WallTime)
	b = codec.AppendInt(b, s.Dedup.Offset)
	b = codec.AppendInt(b, s.Dedup.Threshold)

	b = codec.AppendInt(b, s.Sweep.Due)
	b = codec.AppendBytes(b, s.Sweep.Cursor)

	b = codec.AppendUint(b, uint64(s.Guard.Plan))
	b = codec.AppendBool(b, s.Guard.Fenced)
	b = codec.AppendUint(b, uint64(s.Guard.FrozenFor))
	b = codec.AppendUint(b, s.Guard.FrozenAt)

	b = codec.AppendInt(b, s.Size.Bytes)
	b = codec.AppendInt(b, s.Size.MaxExcess)
	b = codec.AppendUint(b, s.Size.Revision)
	b = codec.AppendBool(b, s.Size.Rough)

	b = codec.AppendUint(b, uint64(s.AbortWatermark))
	b = codec.AppendUint(b, uint64(s.LastRemoval))
	b = appendWatchState(b, &s.Watch)
	if format == secondStateFormat {
		b = appendDedupTransfer(b, s.Dedup.Transfer)
		b = s.ExpiryThreshold.append(b)
	}
	if s.InDataPlane() {
		b = appendView(b, &s.View)
	}
	return b
}

// DecodeState returns a state that shares b.
func DecodeState(b []byte) (State, error) {
	r := codec.NewReader(b)
	format := r.Byte()
	if format != firstStateFormat && format != secondStateFormat {
		return State{}, fmt.Errorf("a vnode's state has format %d, and this build reads up to %d", format, secondStateFormat)
	}
	s := State{
		Applied:        replication.Position{Index: r.Uint(), Term: r.Uint()},
		Clock:          kv.Version(r.Uint()),
		Retired:        r.Bool(),
		Dedup:          DedupState{WallTime: r.Int(), Offset: r.Int(), Threshold: r.Int()},
		Sweep:          SweepState{Due: r.Int(), Cursor: r.Bytes()},
		Guard:          plan.Guard{Plan: plan.ID(r.Uint()), Fenced: r.Bool(), FrozenFor: lut.LogID(r.Uint()), FrozenAt: r.Uint()},
		Size:           Size{Bytes: r.Int(), MaxExcess: r.Int(), Revision: r.Uint(), Rough: r.Bool()},
		AbortWatermark: kv.Version(r.Uint()),
		LastRemoval:    kv.Version(r.Uint()),
		Watch:          readWatchState(&r),
	}
	if format == secondStateFormat {
		s.Dedup.Transfer = readDedupTransfer(&r)
		s.ExpiryThreshold = readThreshold(&r)
	}
	if r.More() {
		s.View = readView(&r)
	}
	return s, r.Err()
}

func appendDedupTransfer(b []byte, transfer *DedupTransfer) []byte {
	if transfer == nil {
		return append(b, 0)
	}
	b = append(b, byte(transfer.Kind))
	b = codec.AppendBytes(b, transfer.RightStart)
	return append(b, transfer.Next[:]...)
}

func readDedupTransfer(r *codec.Reader) *DedupTransfer {
	kind := DedupTransferKind(r.Byte())
	if kind == 0 {
		return nil
	}
	transfer := &DedupTransfer{Kind: kind, RightStart: r.Bytes()}
	copy(transfer.Next[:], r.Fixed(uint64(len(transfer.Next))))
	if kind > MoveAfterMerge {
		r.Fail()
	}
	return transfer
}

func appendWatchState(b []byte, w *WatchState) []byte {
	b = append(b, byte(w.Mode))
	b = codec.AppendUint(b, uint64(w.LastWatch))
	b = codec.AppendUint(b, uint64(w.OldestTombstone))
	b = codec.AppendUint(b, uint64(w.NewestTombstone))
	b = codec.AppendUint(b, uint64(w.Generation))
	return w.GCThreshold.append(b)
}

func readWatchState(r *codec.Reader) WatchState {
	return WatchState{
		Mode:            WatchMode(r.Byte()),
		LastWatch:       kv.Version(r.Uint()),
		OldestTombstone: kv.Version(r.Uint()),
		NewestTombstone: kv.Version(r.Uint()),
		Generation:      lut.LogID(r.Uint()),
		GCThreshold:     readThreshold(r),
	}
}

func appendView(b []byte, view *replication.ViewState) []byte {
	b = codec.AppendUint(b, view.Number)
	b = codec.AppendUint(b, uint64(view.ClosedTimestamp))
	b = codec.AppendUint(b, uint64(view.GCThreshold))
	chain := &view.Chain
	b = append(b, byte(chain.Acks), byte(chain.Spare), byte(chain.Reserve), byte(len(chain.Hosts)))
	for _, host := range chain.Hosts {
		b = codec.AppendUint(b, uint64(host))
	}
	return b
}

func readView(r *codec.Reader) replication.ViewState {
	view := replication.ViewState{
		Number:          r.Uint(),
		ClosedTimestamp: kv.Version(r.Uint()),
		GCThreshold:     kv.Version(r.Uint()),
		Chain:           replication.ChainConfig{Acks: int(r.Byte()), Spare: int(r.Byte()), Reserve: int(r.Byte())},
	}
	for range r.Byte() {
		view.Chain.Hosts = append(view.Chain.Hosts, kv.HostID(r.Uint()))
	}
	if view.Number == 0 || view.Chain.Reserve > len(view.Chain.Hosts) {
		r.Fail()
	}
	return view
}
