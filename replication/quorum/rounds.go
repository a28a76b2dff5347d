// Package quorum reads and writes cells at quorums of a view's voters, for the
// protocols that have no leader. It is part of the server and no API.
//
// A round counts only answers from its own era, which makes its quorum a consistent
// one. In a joint view it needs one among the old voters and one among the new. A
// replica acknowledges, and shows, only what it has synced.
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
	// A round is sent again after resendTicks, and at each doubling of that. It is given
	// up after giveUpTicks. Both grow by a tick for so many bytes.
	resendTicks, giveUpTicks = 2, 12
	bytesPerTick             = 64 << 10
)

// A message is its kind, the round's number, and what the kind needs.
const (
	kindRead  = 1
	kindSame  = 2
	kindPage  = 3
	kindWrite = 4
	kindAck   = 5
)

// errNoQuorum says that a round has found too few replicas.
var errNoQuorum = kv.ErrUnavailable.Withf("too few of the partition's replicas answer: see `caracal status`")

// Rounds is one replica's part in a view: the rounds that it leads, and its answers
// to those of the others. Sizes of quorums are as in replication.Copies.
type Rounds struct {
	View  *replication.View
	Port  replication.Environment
	Order replication.Resolver
	// Missed is told of the keys of a write that a voter has not acknowledged.
	Missed func(lut.Member, [][]byte)

	voters []lut.Member
	// open has the rounds from number first on, and nil for those that have ended.
	open  []*round
	first uint64
}

// New returns the rounds of a view.
func New(view *replication.View, port replication.Environment, order replication.Resolver) *Rounds {
	// An answer to an earlier incarnation must not match a round.
	r := &Rounds{View: view, Port: port, Order: order, voters: view.Voters(), first: view.LoadID >> 1}
	r.Missed = func(m lut.Member, _ [][]byte) {
		if port.Up(m.Host) { // one that is down is repaired when it returns
			port.Alert()
		}
	}
	return r
}

type round struct {
	number uint64
	size   int
	body   []byte
	// owed has the voters that have yet to answer.
	owed       []lut.Member
	age, slack int
	// done is nil once it has been called. A write then waits on for the rest.
	done    func(*kv.Error)
	keys    [][]byte
	reading *reading
}

func (r *Rounds) begin(kind byte, size, bytes int, done func(*kv.Error)) *round {
	one := &round{number: r.first + uint64(len(r.open)), size: size, owed: slices.Clone(r.voters), done: done, slack: bytes / bytesPerTick}
	one.body = head(make([]byte, 0, 48+bytes), kind, one.number)
	r.open = append(r.open, one)
	return one
}

func head(b []byte, kind byte, number uint64) []byte {
	return codec.AppendUint(append(b, kind), number)
}

func (r *Rounds) reached(size int, has func(lut.Member) bool) bool {
	for _, votes := range [...]func(lut.Member) bool{lut.Member.Voted, lut.Member.Stays} {
		all, some := 0, 0
		for _, m := range r.voters {
			if votes(m) {
				if all++; has(m) {
					some++
				}
			}
		}
		if some < replication.Copies(size, all) {
			return false
		}
	}
	return true
}

// Refuse returns an error if a quorum's hosts are not up.
func (r *Rounds) Refuse(size int) *kv.Error {
	if !r.reached(size, func(m lut.Member) bool { return r.Port.Up(m.Host) }) {
		return errNoQuorum
	}
	return nil
}

// Write merges items at every voter, and calls done once a quorum has them durably.
// After an error they may have reached any.
func (r *Rounds) Write(items []replication.Item, size int, done func(*kv.Error)) {
	for _, item := range items {
		r.Port.Merge(item)
	}
	r.send(r.beginWrite(items, size, done))
}

// HandOver sends items to one voter alone, and calls done when that has gone well or not.
func (r *Rounds) HandOver(to lut.Member, items []replication.Item, done func(*kv.Error)) {
	one := r.beginWrite(items, len(r.voters), done)
	one.owed = []lut.Member{to}
	r.send(one)
}

func (r *Rounds) beginWrite(items []replication.Item, size int, done func(*kv.Error)) *round {
	bytes, keys := 0, make([][]byte, len(items))
	for i := range items {
		bytes, keys[i] = bytes+items[i].Size(), slices.Clone(items[i].Key)
	}
	one := r.begin(kindWrite, size, bytes, done)
	one.body, one.keys = replication.AppendItems(one.body, items...), keys
	return one
}

func (r *Rounds) send(one *round) {
	for _, m := range one.owed {
		if m != r.View.Self {
			r.Port.Send(m, one.body)
		} else if one.reading == nil {
			r.Port.SendSynced(m, head(nil, kindAck, one.number))
		}
	}
}

// Receive implements replication.Carrier.
func (r *Rounds) Receive(from lut.Member, body []byte) {
	in := codec.NewReader(body)
	kind, number := in.Byte(), in.Uint()
	switch kind {
	case kindRead:
		r.answerRead(from, number, &in)
	case kindWrite:
		if items := replication.ReadItems(&in); in.Err() == nil {
			for _, item := range items {
				r.Port.Merge(item)
			}
			r.Port.SendSynced(from, head(nil, kindAck, number))
		}
	case kindSame, kindPage, kindAck:
		if number-r.first >= uint64(len(r.open)) {
			return
		}
		one := r.open[number-r.first]
		if one == nil || !slices.Contains(one.owed, from) || (kind == kindAck) != (one.reading == nil) {
			return
		}
		if kind != kindPage || one.reading.take(&in) {
			r.heard(one, from)
		}
	}
}

func (r *Rounds) heard(one *round, from lut.Member) {
	one.owed = slices.DeleteFunc(one.owed, func(m lut.Member) bool { return m == from })
	done := one.done
	if done == nil || !r.reached(one.size, func(m lut.Member) bool { return !slices.Contains(one.owed, m) }) {
		done = func(*kv.Error) {}
	} else {
		one.done, one.body, one.age = nil, nil, 0
	}
	if one.done == nil && (one.reading != nil || len(one.owed) == 0) {
		r.open[one.number-r.first] = nil
	}
	done(nil)
}

// Tick implements replication.Carrier.
func (r *Rounds) Tick() {
	for _, one := range r.open {
		if one == nil {
			continue
		}
		one.age++
		switch waited := one.age - one.slack; {
		case one.done == nil && waited > resendTicks:
			r.end(one, nil)
		case one.done == nil:
		case waited >= giveUpTicks || one.reading != nil && r.Refuse(one.size) != nil:
			r.end(one, errNoQuorum)
		case waited >= resendTicks && waited&(waited-1) == 0:
			r.send(one)
		}
	}
}

func (r *Rounds) end(one *round, failure *kv.Error) {
	r.open[one.number-r.first] = nil
	for _, m := range one.owed {
		if len(one.keys) > 0 && m != r.View.Self {
			r.Missed(m, one.keys)
		}
	}
	if one.done != nil {
		one.done(failure)
	}
}

// Flush implements replication.Carrier.
func (r *Rounds) Flush() (busy bool) {
	for len(r.open) > 0 && r.open[0] == nil {
		r.open, r.first = r.open[1:], r.first+1
	}
	if len(r.open) == 0 {
		r.open = nil
	}
	return r.open != nil
}

// Server implements replication.Carrier.
func (r *Rounds) Server(bool) kv.HostID { return r.View.Self.Host }

// FillStatus implements replication.Carrier.
func (r *Rounds) FillStatus(s *replication.ReplicaStatus) { s.Settled = true }

// Stop implements replication.Carrier.
func (r *Rounds) Stop() {
	for _, one := range r.open {
		if one != nil {
			r.end(one, op.ErrMisrouted)
		}
	}
}
