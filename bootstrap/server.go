package bootstrap

import (
	"slices"

	"github.com/caracal-kv/caracal/internal/level"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/zero"
)

// silentTicks is how long a host may be silent and still count as alive.
const silentTicks = 15

type phase uint8

const (
	collecting phase = iota
	seeding
	decided // waiting for the caller to store the seed
	booted
)

// Server is the bootstrap server.
type Server struct {
	want       int
	newCluster func() string

	phase phase
	now   int
	// hosts begins with the server itself. From seeding on it is the boot set,
	// in the order of the seed.
	hosts   []*candidate
	byNonce map[lut.Nonce]*candidate
	seed    *zero.Seed
}

type candidate struct {
	host    lut.Host
	highest level.Level
	heardAt int
	ready   bool
}

// NewServer returns a server that waits for want hosts, of which self is one.
// newCluster must return a new random name each time.
func NewServer(self lut.Host, highest level.Level, want int, newCluster func() string) *Server {
	s := &Server{want: want, newCluster: newCluster, byNonce: map[lut.Nonce]*candidate{}}
	s.add(self, highest)
	s.advance()
	return s
}

// Restore returns a server that has booted from seed. It must go on answering:
// the zero partition may have no majority until the boot set has been told to boot.
func Restore(seed *zero.Seed) *Server {
	s := &Server{phase: booted, seed: seed, byNonce: map[lut.Nonce]*candidate{}}
	for _, host := range seed.Hosts {
		s.add(host, seed.Level)
	}
	return s
}

// Tick tells the server that TickInterval has passed.
func (s *Server) Tick() {
	s.now++
	s.advance()
}

// Knows reports whether the server has taken a request from a host at its present address.
func (s *Server) Knows(host lut.Host) bool {
	c := s.byNonce[host.Nonce]
	return c != nil && c.host.Address == host.Address
}

// Step answers a request. It returns false for a host that must instead join
// the running cluster.
func (s *Server) Step(request Request) (Answer, bool) {
	c := s.byNonce[request.Host.Nonce]
	if c == nil && s.phase == booted {
		return Answer{}, false
	}
	changed := false
	if c != nil && s.seed != nil && request.Highest.OrFirst() < s.seed.Level {
		// The host has been restarted on an older build, which must not get this seed.
		if s.phase != seeding {
			return Answer{}, false
		}
		s.phase = collecting
		s.seed = nil
		changed = true
	}
	if c == nil && s.phase == collecting {
		// Two hosts cannot share an address, so one that had it is gone.
		s.forget(func(old *candidate) bool { return old.host.Address == request.Host.Address })
		c = s.add(request.Host, request.Highest)
		changed = true
	}
	if c != nil && c != s.hosts[0] {
		ready := s.seed != nil && request.Ready == s.seed.Cluster
		changed = changed || ready != c.ready
		c.host = request.Host
		c.highest = request.Highest
		c.heardAt = s.now
		c.ready = ready
	}
	if changed {
		s.advance()
	}
	switch {
	case c != nil && s.phase != collecting && !c.ready:
		return Answer{Instruction: TakeSeed, Seed: s.seed}, true
	case s.phase == booted:
		return Answer{Instruction: Boot, Cluster: s.seed.Cluster}, true
	default:
		have, want := s.Count()
		return Answer{Instruction: Wait, Have: have, Want: want}, true
	}
}

// Count returns how many hosts the server has, and how many it waits for.
func (s *Server) Count() (have, want int) { return len(s.hosts), s.want }

// Decision returns the server's own place once the cluster can boot. The caller
// must store its seed durably and then call Boot.
func (s *Server) Decision() *Place {
	if s.phase != decided {
		return nil
	}
	return placeIn(s.seed, s.hosts[0].host.Nonce)
}

// Boot lets the server tell the boot set to start.
func (s *Server) Boot() { s.phase = booted }

// advance moves to the next phase, or back to collecting, if the hosts' state calls for that.
func (s *Server) advance() {
	if s.phase == seeding && s.allReady() {
		s.phase = decided
		if !s.majorityLives(s.seed.Groups[0]) || !s.majorityLives(s.seed.DefaultGroup()) {
			s.phase = collecting
			s.seed = nil
		}
	}
	if s.phase != collecting {
		return
	}
	s.forget(func(c *candidate) bool { return !s.alive(c) })
	if len(s.hosts) < s.want {
		return
	}
	hosts := make([]lut.Host, len(s.hosts))
	common := s.hosts[0].highest
	for i, c := range s.hosts {
		hosts[i] = c.host
		c.ready = i == 0
		common = min(common, c.highest)
	}
	s.phase = seeding
	s.seed = zero.NewSeed(s.newCluster(), hosts)
	s.seed.Level = common.Field()
	s.advance()
}

func (s *Server) add(host lut.Host, highest level.Level) *candidate {
	c := &candidate{host: host, highest: highest, heardAt: s.now}
	s.hosts = append(s.hosts, c)
	s.byNonce[host.Nonce] = c
	return c
}

// forget drops the candidates for which gone is true, but never the server itself.
func (s *Server) forget(gone func(*candidate) bool) {
	self := s.hosts[0]
	s.hosts = slices.DeleteFunc(s.hosts, func(c *candidate) bool {
		if c == self || !gone(c) {
			return false
		}
		delete(s.byNonce, c.host.Nonce)
		return true
	})
}

func (s *Server) alive(c *candidate) bool { return c == s.hosts[0] || s.now-c.heardAt <= silentTicks }

func (s *Server) allReady() bool {
	return !slices.ContainsFunc(s.hosts, func(c *candidate) bool { return s.alive(c) && !c.ready })
}

func (s *Server) majorityLives(group []kv.HostID) bool {
	living := 0
	for _, id := range group {
		if s.alive(s.hosts[id-1]) {
			living++
		}
	}
	return living > len(group)/2
}
