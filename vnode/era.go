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
	r, err := codec.Unmarshal[replication.Renewal](o.Value)
	era := &e.state.era
	if err != nil || r.Number != era.Number || !e.state.beside() {
		return op.Result{}, err
	}
	era.Number, era.Fence, era.Floor = era.Number+1, max(era.Fence, r.Fence), max(era.Floor, r.Floor)
	if len(r.Lineup.Hosts) > 0 {
		era.Lineup = r.Lineup
	}
	return op.Result{}, nil
}

// joinEras returns the era of two partitions that merge.
func joinEras(a, b replication.Era) replication.Era {
	return replication.Era{
		Number: max(a.Number, b.Number) + 1, Fence: max(a.Fence, b.Fence), Floor: min(a.Floor, b.Floor),
		Lineup: a.Lineup.Join(b.Lineup),
	}
}

// enterEra follows the entry that has begun an era.
func (e *evaluation) enterEra() {
	if e.state.era.Lineup.Excludes(e.set.self) {
		if e.note.filled {
			e.tell("a replica was left out of its lineup")
		}
		e.note.filled, e.note.newcomer = false, false
		e.batch.DeleteSpan(receiptSpan(e.descriptor.Range))
	}
	e.batch.Set(noteKey(e.descriptor.Log), e.note.encode())
}

func appendEra(b []byte, era *replication.Era) []byte {
	b = codec.AppendUint(codec.AppendUint(codec.AppendUint(b, era.Number), uint64(era.Fence)), uint64(era.Floor))
	b = append(b, byte(era.Lineup.Acks), byte(era.Lineup.Spare), byte(era.Lineup.Reserve), byte(len(era.Lineup.Hosts)))
	for _, host := range era.Lineup.Hosts {
		b = codec.AppendUint(b, uint64(host))
	}
	return b
}

func readEra(r *codec.Reader) replication.Era {
	era := replication.Era{Number: r.Uint(), Fence: kv.Version(r.Uint()), Floor: kv.Version(r.Uint())}
	era.Lineup = replication.Lineup{Acks: int(r.Byte()), Spare: int(r.Byte()), Reserve: int(r.Byte())}
	for range r.Byte() {
		era.Lineup.Hosts = append(era.Lineup.Hosts, kv.HostID(r.Uint()))
	}
	if era.Lineup.Reserve > len(era.Lineup.Hosts) {
		r.Fail()
	}
	return era
}

// stageNote carries a replica's note into the era of an image, which leaves its cells as
// they are. If it is in that era's lineup it has never been out, as it would have had
// to answer to come back.
func (m *machine) stageNote(staged *store.Staged, header *replication.Header, absorbed []*Vnode) error {
	s, err := decodeState(header.State)
	n, keys, end := m.note.part(1), header.Descriptor.Range, m.Descriptor().Range.End
	for _, v := range absorbed {
		n, end = n.join(v.machine.currentNote()), v.Descriptor().Range.End
	}
	excluded := s.era.Lineup.Excludes(m.set.self)
	if excluded || bytes.Compare(end, keys.End) < 0 {
		n.filled, n.newcomer = false, false
	}
	if err = cmp.Or(err, staged.Set(noteKey(header.Descriptor.Log), n.encode())); err == nil && excluded {
		err = staged.Replace(receiptSpan(keys))
	}
	return err
}
