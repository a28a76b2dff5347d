package wire

import (
	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
)

// maxRequestBytes leaves room for what encodes the largest transaction.
const maxRequestBytes = kv.MaxTxnBytes + 2<<20

// Request is the body of a KindDo call: one operation on its way to a vnode.
type Request struct {
	// Hops counts the hosts that the request has reached, this one included.
	Hops uint8
	// Token is the lut.TokenID of the client, for each host on the way to check. Only a member may set it.
	Token uint64
	Op    op.Op
}

// Append implements Appender.
func (q *Request) Append(b []byte) []byte {
	b = append(b, q.Hops)
	b = codec.AppendUint(b, q.Token)
	return q.Op.Append(b)
}

// Decode reads a request, whose byte fields then share b.
func (q *Request) Decode(b []byte) error {
	r := codec.NewReader(b)
	q.Hops = r.Byte()
	q.Token = r.Uint()
	q.Op.Read(&r)
	return r.Err()
}

// Route says where a partition was when a vnode of it last answered.
type Route struct {
	Range  kv.Range
	Hosts  []kv.HostID
	Leader kv.HostID // zero if unknown
}

// Reply answers a Request.
type Reply struct {
	// Hops is how many hosts the request has visited.
	Hops uint8
	// Joined counts the hosts that have ever joined, so that a client whose routes
	// stay right still learns of new hosts.
	Joined uint32
	Result op.Result
	// Correction is set if the request was misrouted and a vnode knew better.
	Correction *Route
}

// Append implements Appender.
func (p *Reply) Append(b []byte) []byte {
	b = append(b, p.Hops)
	b = codec.AppendUint(b, uint64(p.Joined))
	b = p.Result.Append(b)
	b = codec.AppendBool(b, p.Correction != nil)
	if route := p.Correction; route != nil {
		b = codec.AppendBytes(b, route.Range.Start)
		b = codec.AppendBytes(b, route.Range.End)
		b = codec.AppendUint(b, uint64(route.Leader))
		b = codec.AppendUint(b, uint64(len(route.Hosts)))
		for _, host := range route.Hosts {
			b = codec.AppendUint(b, uint64(host))
		}
	}
	return b
}

// Decode reads a reply, whose byte fields then share b.
func (p *Reply) Decode(b []byte) error {
	r := codec.NewReader(b)
	*p = Reply{Hops: r.Byte(), Joined: uint32(r.Uint())}
	p.Result.Read(&r)
	if r.Bool() {
		route := &Route{Range: kv.Range{Start: r.Bytes(), End: r.Bytes()}, Leader: kv.HostID(r.Uint())}
		route.Hosts = make([]kv.HostID, r.Count(1))
		for i := range route.Hosts {
			route.Hosts[i] = kv.HostID(r.Uint())
		}
		p.Correction = route
	}
	return r.Err()
}

// ReadReply turns the outcome of a KindDo call into a Reply. A call that
// failed has taken the hops with which it was sent.
func ReadReply(body []byte, failure *kv.Error, hops uint8) Reply {
	var reply Reply
	if failure == nil {
		if reply.Decode(body) == nil {
			return reply
		}
		failure = kv.ErrOutcomeUnknown.Withf("the host's answer cannot be read")
	}
	return Reply{Hops: hops, Result: op.Failed(failure)}
}
