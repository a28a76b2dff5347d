package bootstrap

import (
	"github.com/caracal-kv/caracal/internal/level"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/zero"
)

// Newcomer is a host that is not yet a member.
type Newcomer struct {
	self      lut.Host
	highest   level.Level
	addresses []string
	asking    int
	seed      *zero.Seed
}

// NewNewcomer returns a newcomer that asks at addresses, of which there must be one.
func NewNewcomer(self lut.Host, highest level.Level, addresses []string) *Newcomer {
	return &Newcomer{self: self, highest: highest, addresses: addresses}
}

// Request returns what to send next, and where.
func (n *Newcomer) Request() (address string, request Request) {
	request = Request{Host: n.self, Highest: n.highest.Field()}
	if n.seed != nil {
		request.Ready = n.seed.Cluster
	}
	return n.addresses[n.asking], request
}

// Failed notes that a request got no answer.
func (n *Newcomer) Failed() { n.asking = (n.asking + 1) % len(n.addresses) }

// Step takes an answer, and returns the newcomer's place once it has one.
func (n *Newcomer) Step(answer Answer) *Place {
	switch answer.Instruction {
	case Wait:
	case TakeSeed:
		n.seed = answer.Seed
	case Boot:
		if n.seed != nil && n.seed.Cluster == answer.Cluster {
			return placeIn(n.seed, n.self.Nonce)
		}
	case Joined:
		return &Place{Cluster: answer.Cluster, Host: answer.Host}
	default:
		n.Failed()
	}
	return nil
}
