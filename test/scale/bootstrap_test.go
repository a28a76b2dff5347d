package scale

import (
	"fmt"
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/caracal-kv/caracal/bootstrap"
	"github.com/caracal-kv/caracal/internal/level"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/zero"
)

// starter is a host on its way into a cluster. Its times are in bootstrap ticks.
type starter struct {
	host            lut.Host
	startsAt, endAt int
	// endsOnSeed makes it fail as it is handed the seed, which is the worst time.
	endsOnSeed bool

	newcomer *bootstrap.Newcomer
	place    *bootstrap.Place
}

const never = math.MaxInt

func nthHost(n int) lut.Host {
	return lut.Host{Nonce: lut.Nonce{byte(n), byte(n >> 8), 1}, Address: fmt.Sprintf("h%d:7400", n)}
}

// booting is a bootstrap, with the first starter as its server.
type booting struct {
	t               *testing.T
	server          *bootstrap.Server
	zero            *zeroPartition
	ticks, messages int
}

// boot runs until every starter has a place or has failed.
func boot(t *testing.T, random *rand.Rand, starters []*starter, want int) *booting {
	seeds := 0
	b := &booting{t: t, server: bootstrap.NewServer(starters[0].host, level.Highest, want, func() string { seeds++; return fmt.Sprint("cluster", seeds) })}
	for waiting := true; waiting; b.ticks++ {
		if b.ticks > 1000 {
			t.Fatal("the cluster does not boot")
		}
		waiting = b.zero == nil
		for _, i := range random.Perm(len(starters) - 1) {
			if s := starters[i+1]; s.place == nil && b.ticks < s.endAt {
				waiting = true
				if b.ticks >= s.startsAt {
					b.exchange(s, starters[0].host.Address)
				}
			}
		}
		b.server.Tick()
		if place := b.server.Decision(); place != nil {
			starters[0].place = place
			b.zero = newZeroPartition(t, place.Seed)
			b.server.Boot()
		}
	}
	return b
}

func (b *booting) exchange(s *starter, server string) {
	if s.newcomer == nil {
		s.newcomer = bootstrap.NewNewcomer(s.host, level.Highest, []string{server})
	}
	_, request := s.newcomer.Request()
	answer, answered := b.server.Step(request)
	b.messages += 2
	if !answered {
		outcome := b.zero.do(zero.Admit(b.zero.Table(), request.Host, level.Highest), 0)
		answer = bootstrap.Answer{Instruction: bootstrap.Joined, Cluster: b.zero.Table().Cluster, Host: outcome.Host}
		b.messages += 2
	}
	if s.endsOnSeed && answer.Instruction == bootstrap.TakeSeed {
		s.endAt = b.ticks
		return
	}
	s.place = s.newcomer.Step(answer)
}

// unreliableStarters start within two seconds, but for 5% that fail or come late.
func unreliableStarters(random *rand.Rand, hosts int) (starters []*starter, unreliable int) {
	for n := range hosts {
		starters = append(starters, &starter{host: nthHost(n), startsAt: random.IntN(10), endAt: never})
	}
	unreliable = (hosts + 19) / 20
	for i, n := range random.Perm(hosts - 1)[:unreliable] {
		switch s := starters[n+1]; i % 4 {
		case 0:
			s.startsAt = 0
			s.endsOnSeed = true
		case 2:
			s.endAt = s.startsAt + 1 + random.IntN(5)
		default:
			s.startsAt = 10 + random.IntN(30)
		}
	}
	return starters, unreliable
}

func TestBootstrapTakesMessagesInProportionToHosts(t *testing.T) {
	fewest := math.Inf(1)
	most := 0.0
	for _, hosts := range []int{125, 250, 500, 1000} {
		random := newRandom()
		starters, unreliable := unreliableStarters(random, hosts)
		b := boot(t, random, starters, hosts-unreliable)

		table := b.zero.Table()
		placed := map[kv.HostID]bool{}
		for _, s := range starters {
			if s.endAt != never {
				continue
			}
			host, _ := table.Host(s.place.Host)
			if s.place.Cluster != table.Cluster || host.Nonce != s.host.Nonce || placed[host.ID] {
				t.Fatalf("%s has the place of host %d in %s", s.host.Address, s.place.Host, s.place.Cluster)
			}
			placed[host.ID] = true
		}
		each := float64(b.messages) / float64(hosts)
		fewest = min(fewest, each)
		most = max(most, each)
		t.Logf("%d hosts: %d failed, %d came late, %d messages (%.1f a host), all in after %v",
			hosts, hosts-len(placed), unreliable/2, b.messages, each, time.Duration(b.ticks)*bootstrap.TickInterval)
	}
	if most > 1.1*fewest {
		t.Errorf("a host takes from %.1f to %.1f messages, which is not linear growth", fewest, most)
	}
}
