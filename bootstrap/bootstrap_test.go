package bootstrap

import (
	"fmt"
	"testing"

	"github.com/caracal-kv/caracal/internal/level"
	"github.com/caracal-kv/caracal/lut"
)

func hostNumber(n int) lut.Host {
	return lut.Host{Nonce: lut.Nonce{byte(n), byte(n >> 8), 1}, Address: fmt.Sprintf("h%d:7400", n)}
}

type story struct {
	*testing.T
	server    *Server
	newcomers map[int]*Newcomer
	places    map[int]*Place
	seeds     int
}

func begin(t *testing.T, want int) *story {
	s := &story{T: t, newcomers: map[int]*Newcomer{}, places: map[int]*Place{}}
	s.startServer(want)
	return s
}

func (s *story) startServer(want int) {
	s.server = NewServer(hostNumber(0), level.Second, want, func() string { s.seeds++; return fmt.Sprint("cluster", s.seeds) })
}

func (s *story) ask(n int, want Instruction) {
	s.Helper()
	if s.newcomers[n] == nil {
		s.newcomers[n] = NewNewcomer(hostNumber(n), level.Second, []string{"h0:7400"})
	}
	_, request := s.newcomers[n].Request()
	answer, _ := s.server.Step(request)
	s.places[n] = s.newcomers[n].Step(answer)
	if answer.Instruction != want {
		s.Fatalf("host %d is told %d, want %d", n, answer.Instruction, want)
	}
}

// outlast lets time pass until every host but these counts as dead.
func (s *story) outlast(living ...int) {
	for range silentTicks + 1 {
		for _, n := range living {
			_, request := s.newcomers[n].Request()
			answer, _ := s.server.Step(request)
			s.newcomers[n].Step(answer)
		}
		s.server.Tick()
	}
}

func (s *story) boot(wantHosts int) *Place {
	s.Helper()
	place := s.server.Decision()
	if place == nil || len(place.Seed.Hosts) != wantHosts {
		s.Fatalf("the decision is %+v, want %d hosts", place, wantHosts)
	}
	s.server.Boot()
	return place
}

func TestNobodyBootsBeforeAllAreReadyAndTheSeedIsStored(t *testing.T) {
	s := begin(t, 3)
	s.ask(1, Wait)
	s.ask(2, TakeSeed)
	s.ask(2, Wait)
	s.ask(1, TakeSeed)
	if s.server.Decision() != nil {
		t.Fatal("it decided before host 1 was ready")
	}
	s.ask(1, Wait)
	s.ask(2, Wait)
	place := s.boot(3)
	s.ask(1, Boot)
	s.ask(2, Boot)
	if place.Host != 1 || s.places[1].Host != 2 || s.places[2].Host != 3 || s.places[2].Cluster != place.Cluster {
		t.Fatalf("the places are %+v and %+v", place, s.places)
	}
}

func TestAHostThatDiesWhileCollectingDoesNotCount(t *testing.T) {
	s := begin(t, 3)
	s.ask(1, Wait)
	s.outlast()
	s.ask(2, Wait)
	s.ask(3, TakeSeed)
}

func TestAWipedHostDoesNotCountTwice(t *testing.T) {
	s := begin(t, 3)
	s.ask(1, Wait)
	wiped := hostNumber(2)
	wiped.Address = hostNumber(1).Address
	if answer, _ := s.server.Step(Request{Host: wiped}); answer.Instruction != Wait || answer.Have != 2 {
		t.Fatalf("the answer is %+v", answer)
	}
}

func TestTheClusterBootsWithoutAHostThatDiesWhileSeeding(t *testing.T) {
	s := begin(t, 3)
	s.ask(1, Wait)
	s.ask(2, TakeSeed)
	s.ask(9, Wait) // too late for the boot set
	s.outlast(2)
	s.server = Restore(s.boot(3).Seed)
	s.ask(2, Boot)
	s.ask(1, TakeSeed)
	s.ask(1, Boot)
	if _, answered := s.server.Step(Request{Host: hostNumber(9)}); answered {
		t.Fatal("the late host is not sent on to join")
	}
}

func TestASeedWhoseMajorityHasDiedIsGivenUp(t *testing.T) {
	s := begin(t, 3)
	s.ask(1, Wait)
	s.ask(2, TakeSeed)
	s.outlast()
	s.ask(3, Wait)
	s.ask(2, TakeSeed)
	s.outlast(2, 3)
	place := s.boot(3)
	s.ask(2, Boot)
	if place.Cluster != "cluster2" || s.places[2].Cluster != place.Cluster {
		t.Fatalf("host 2 boots %s and the server %s", s.places[2].Cluster, place.Cluster)
	}
}

func TestAServerThatDiesBeforeItsDecisionStartsAgain(t *testing.T) {
	s := begin(t, 2)
	s.ask(1, TakeSeed)
	s.startServer(2)
	s.ask(1, TakeSeed)
	s.ask(1, Wait)
	place := s.boot(2)
	s.ask(1, Boot)
	if s.places[1].Cluster != place.Cluster {
		t.Fatalf("host 1 boots %s and the server %s", s.places[1].Cluster, place.Cluster)
	}
}

// goBack starts a newcomer, or starts it again, on a build of the first level.
func (s *story) goBack(n int) {
	s.newcomers[n] = NewNewcomer(hostNumber(n), level.First, []string{"h0:7400"})
}

func TestAClusterStartsAtTheHighestLevelThatAllItsFirstHostsHave(t *testing.T) {
	for _, want := range []level.Level{level.First, level.Second} {
		s := begin(t, 2)
		if want == level.First {
			s.goBack(1)
		}
		s.ask(1, TakeSeed)
		s.ask(1, Wait)
		if got := s.boot(2).Seed.Level; got != want.Field() {
			t.Errorf("the seed has the level %d, want %d", got, want)
		}
	}
}

func TestAHostThatGoesBackBeforeTheDecisionGetsAnotherSeed(t *testing.T) {
	s := begin(t, 2)
	s.ask(1, TakeSeed)
	s.goBack(1)
	s.ask(1, TakeSeed)
	s.ask(1, Wait)
	if seed := s.boot(2).Seed; seed.Level.OrFirst() != level.First || seed.Cluster != "cluster2" {
		t.Errorf("the seed is %+v", seed)
	}
}

func TestAHostThatGoesBackAfterTheDecisionGetsNoSeed(t *testing.T) {
	s := begin(t, 2)
	s.ask(1, TakeSeed)
	s.ask(1, Wait)
	s.goBack(1)
	s.ask(1, Elsewhere)
	s.boot(2)
	s.ask(1, Elsewhere)
}
