package quorum

import (
	"slices"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication"
)

const (
	// A round's request is sent again after resendTicks, and at each doubling of that.
	resendTicks = 2
	// A round fails after giveUpTicks.
	giveUpTicks = 12
	// Both times grow by one tick for every bytesPerTick in the request.
	bytesPerTick = 64 << 10
)

// A message is its kind, the round's number, and the kind's payload. The numbers are sent.
const (
	kindRead  = 1 // a query, and the checksum of the coordinator's page
	kindSame  = 2 // answers kindRead: this replica's page has that checksum
	kindPage  = 3 // answers kindRead with a page that differs
	kindWrite = 4 // items to merge
	kindAck   = 5 // answers kindWrite: the items are durable
)

// errNoQuorum says that a round has found too few replicas.
var errNoQuorum = kv.ErrUnavailable.Withf("too few of the partition's replicas answer: see `caracal status`")

// Rounds holds the rounds that one replica coordinates in one view, and answers the rounds of
// the other replicas. It implements all of replication.Instance except Submit. The size of a
// quorum is given as for replication.Copies, so zero means a majority.
type Rounds struct {
	View     *replication.View
	Env      replication.Environment
	Resolver replication.Resolver
	// Missed is called with the keys of a write that a voter has not acknowledged in time.
	// By default it asks for a repair.
	Missed func(lut.Member, [][]byte)

	voters []lut.Member
	// open[i] is the round with number first+i, or nil if that round has ended.
	open  []*round
	first uint64
}

// New returns the rounds of a view.
func New(view *replication.View, env replication.Environment, resolver replication.Resolver) *Rounds {
	// Numbering starts at random, so that a late answer to a round from before a restart
	// matches no round of this instance.
	r := &Rounds{View: view, Env: env, Resolver: resolver, voters: view.Voters(), first: view.LoadID >> 1}
	r.Missed = func(m lut.Member, _ [][]byte) {
		if env.Up(m.Host) { // a voter that is down is repaired when it returns
			env.Alert()
		}
	}
	return r
}

// round is one read or write that this replica coordinates.
type round struct {
	number uint64
	// size is that of the quorum.
	size int
	// body is the encoded request.
	body []byte
	// pending lists the voters that have not answered.
	pending []lut.Member
	// age counts ticks, and extraTicks is the allowance for a large request.
	age, extraTicks int
	// done is nil once it has been called. A write then stays open a little longer, to learn
	// which voters have missed it.
	done func(*kv.Error)
	// keys is set for a write, and reading for a read.
	keys    [][]byte
	reading *reading
}

// begin opens a round. The caller appends a payload of about that many bytes to its body, and sends it.
func (r *Rounds) begin(kind byte, size, bytes int, done func(*kv.Error)) *round {
	rd := &round{
		number:     r.first + uint64(len(r.open)),
		size:       size,
		pending:    slices.Clone(r.voters),
		extraTicks: bytes / bytesPerTick,
		done:       done,
	}
	rd.body = appendHeader(make([]byte, 0, 48+bytes), kind, rd.number)
	r.open = append(r.open, rd)
	return rd
}

func appendHeader(b []byte, kind byte, number uint64) []byte {
	return codec.AppendUint(append(b, kind), number)
}

// hasQuorum reports whether the voters for which counts is true are a quorum of both the old
// and the new voters. Outside a joint configuration the two sets are the same.
func (r *Rounds) hasQuorum(size int, counts func(lut.Member) bool) bool {
	for _, inSet := range [...]func(lut.Member) bool{lut.Member.Voted, lut.Member.Stays} {
		var voters, counted int
		for _, m := range r.voters {
			if !inSet(m) {
				continue
			}
			voters++
			if counts(m) {
				counted++
			}
		}
		if counted < replication.Copies(size, voters) {
			return false
		}
	}
	return true
}

// Refuse returns an error if too few hosts are up to form a quorum. A write that is refused
// before it begins has certainly had no effect.
func (r *Rounds) Refuse(size int) *kv.Error {
	if !r.hasQuorum(size, func(m lut.Member) bool { return r.Env.Up(m.Host) }) {
		return errNoQuorum
	}
	return nil
}

// send sends a round's request to the voters that have not answered. The coordinator has
// merged a write already, so it only sends itself the acknowledgement, once that is synced.
func (r *Rounds) send(rd *round) {
	for _, m := range rd.pending {
		if m != r.View.Self {
			r.Env.Send(m, rd.body)
		} else if rd.reading == nil {
			r.Env.SendSynced(m, appendHeader(nil, kindAck, rd.number))
		}
	}
}

// Receive implements replication.Instance.
func (r *Rounds) Receive(from lut.Member, body []byte) {
	in := codec.NewReader(body)
	kind := in.Byte()
	number := in.Uint()
	switch kind {
	case kindRead:
		r.answerRead(from, number, &in)
	case kindWrite:
		r.answerWrite(from, number, &in)
	case kindSame, kindPage, kindAck:
		r.receiveAnswer(from, kind, number, &in)
	}
}

// receiveAnswer counts an answer towards its round, unless it is late, repeated or malformed.
func (r *Rounds) receiveAnswer(from lut.Member, kind byte, number uint64, in *codec.Reader) {
	if number-r.first >= uint64(len(r.open)) {
		return
	}
	rd := r.open[number-r.first]
	if rd == nil || !slices.Contains(rd.pending, from) {
		return
	}
	isWrite := rd.reading == nil
	if isWrite != (kind == kindAck) {
		return
	}
	if kind == kindPage {
		if err := rd.reading.addPage(in); err != nil {
			return
		}
	}
	r.recordAnswer(rd, from)
}

// recordAnswer notes that a voter has answered, and calls done if that completes the quorum.
func (r *Rounds) recordAnswer(rd *round, from lut.Member) {
	rd.pending = slices.DeleteFunc(rd.pending, func(m lut.Member) bool { return m == from })
	answered := func(m lut.Member) bool { return !slices.Contains(rd.pending, m) }
	done := rd.done
	completed := done != nil && r.hasQuorum(rd.size, answered)
	if completed {
		rd.done = nil
		rd.body = nil
		rd.age = 0
	}
	if rd.done == nil && (rd.reading != nil || len(rd.pending) == 0) {
		r.open[rd.number-r.first] = nil
	}
	if completed {
		done(nil) // last, because it may begin another round
	}
}

// Tick implements replication.Instance.
func (r *Rounds) Tick() {
	for _, rd := range r.open {
		if rd == nil {
			continue
		}
		rd.age++
		switch waited := rd.age - rd.extraTicks; {
		case rd.done == nil && waited > resendTicks:
			r.end(rd, nil)
		case rd.done == nil:
		// The write has its quorum, and waits for the remaining voters.
		case waited >= giveUpTicks || rd.reading != nil && r.Refuse(rd.size) != nil:
			r.end(rd, errNoQuorum)
		case waited >= resendTicks && waited&(waited-1) == 0:
			r.send(rd)
		}
	}
}

// end closes a round without waiting for its pending voters.
func (r *Rounds) end(rd *round, failure *kv.Error) {
	r.open[rd.number-r.first] = nil
	for _, m := range rd.pending {
		if len(rd.keys) > 0 && m != r.View.Self {
			r.Missed(m, rd.keys)
		}
	}
	if rd.done != nil {
		rd.done(failure)
	}
}

// Flush implements replication.Instance.
func (r *Rounds) Flush() (busy bool) {
	for len(r.open) > 0 && r.open[0] == nil {
		r.open = r.open[1:]
		r.first++
	}
	if len(r.open) == 0 {
		r.open = nil
	}
	return r.open != nil
}

// Server implements replication.Instance.
func (r *Rounds) Server(bool) kv.HostID { return r.View.Self.Host }

// FillStatus implements replication.Instance.
func (r *Rounds) FillStatus(s *replication.ReplicaStatus) { s.Settled = true }

// Stop implements replication.Instance.
func (r *Rounds) Stop() {
	for _, rd := range r.open {
		if rd != nil {
			r.end(rd, op.ErrMisrouted)
		}
	}
}
