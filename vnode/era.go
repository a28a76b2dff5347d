package vnode

import (
	"bytes"
	"cmp"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/replication"
)

// A partition whose data goes through its log has no eras: their number stays zero.
func (s *state) beside() bool { return s.era.Number != 0 }

func (s *state) nextEra() {
	if s.beside() {
		s.era.Number++
	}
}

// renew evaluates an op.Renew.
func (e *evaluation) renew(o *op.Op) (op.Result, error) {
	r, err := codec.Unmarshal[replication.ViewChange](o.Value)
	era := &e.state.era
	if err != nil || r.Number != era.Number || !e.state.beside() {
		return op.Result{}, err
	}
	era.Number, era.ClosedTimestamp, era.GCThreshold = era.Number+1, max(era.ClosedTimestamp, r.ClosedTimestamp), max(era.GCThreshold, r.GCThreshold)
	if len(r.Chain.Hosts) > 0 {
		era.Chain = r.Chain
	}
	return op.Result{}, nil
}

// joinEras returns the era of two partitions that merge.
func joinEras(a, b replication.ViewState) replication.ViewState {
	return replication.ViewState{
		Number: max(a.Number, b.Number) + 1, ClosedTimestamp: max(a.ClosedTimestamp, b.ClosedTimestamp), GCThreshold: min(a.GCThreshold, b.GCThreshold),
		Chain: a.Chain.Join(b.Chain),
	}
}

// enterEra follows the entry that has begun an era.
func (e *evaluation) enterEra() {
	if e.state.era.Chain.Excludes(e.set.self) {
		if e.note.filled {
			e.tell("a replica was left out of its lineup")
		}
		e.note.filled, e.note.newcomer = false, false
		e.batch.DeleteSpan(receiptSpan(e.descriptor.Range))
	}
	e.batch.Set(noteKey(e.descriptor.Log), e.note.encode())
}

func appendEra(b []byte, era *replication.ViewState) []byte {
	b = codec.AppendUint(codec.AppendUint(codec.AppendUint(b, era.Number), uint64(era.ClosedTimestamp)), uint64(era.GCThreshold))
	b = append(b, byte(era.Chain.Acks), byte(era.Chain.Spare), byte(era.Chain.Reserve), byte(len(era.Chain.Hosts)))
	for _, host := range era.Chain.Hosts {
		b = codec.AppendUint(b, uint64(host))
	}
	return b
}

func readEra(r *codec.Reader) replication.ViewState {
	era := replication.ViewState{Number: r.Uint(), ClosedTimestamp: kv.Version(r.Uint()), GCThreshold: kv.Version(r.Uint())}
	era.Chain = replication.ChainConfig{Acks: int(r.Byte()), Spare: int(r.Byte()), Reserve: int(r.Byte())}
	for range r.Byte() {
		era.Chain.Hosts = append(era.Chain.Hosts, kv.HostID(r.Uint()))
	}
	if era.Chain.Reserve > len(era.Chain.Hosts) {
		r.Fail()
	}
	return era
}

// stageNote carries a replica's note into the era of an image, which leaves its cells as
// they are. If it is in that era's lineup it has never been out, as it would have had
// to answer to come back.
func (m *machine) stageNote(staged *store.Staged, header *replication.SnapshotHeader, absorbed []*Vnode) error {
	s, err := decodeState(header.State)
	n, keys, end := m.note.part(1), header.Descriptor.Range, m.Descriptor().Range.End
	for _, v := range absorbed {
		n, end = n.join(v.machine.currentNote()), v.Descriptor().Range.End
	}
	excluded := s.era.Chain.Excludes(m.set.self)
	if excluded || bytes.Compare(end, keys.End) < 0 {
		n.filled, n.newcomer = false, false
	}
	if err = cmp.Or(err, staged.Set(noteKey(header.Descriptor.Log), n.encode())); err == nil && excluded {
		err = staged.Replace(receiptSpan(keys))
	}
	return err
}
