package rounds

import (
	"bytes"
	"slices"
	"testing"

	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

func TestAHostIsGivenUpAndTakenBack(t *testing.T) {
	s := begin(t, 3, 3, group{1, 2, 3})
	s.down = group{3}
	if marks, _ := s.pass(120); len(marks) > 0 {
		t.Fatalf("too early: %+v", marks)
	}
	if marks, _ := s.pass(1); len(marks) != 1 || marks[0].Host != 3 || !marks[0].Dead {
		t.Fatalf("the marks are %+v", marks)
	}
	s.setHosts(lut.Host{ID: 3, Dead: true})
	s.rounds = New(s)
	if marks, _ := s.pass(2); len(marks) > 0 {
		t.Fatalf("a new manager takes old statistics for a beat: %+v", marks)
	}
	s.down = nil
	if marks, _ := s.pass(1); len(marks) != 1 || marks[0].Dead {
		t.Fatalf("the marks are %+v", marks)
	}
}

func TestSilenceStartsAfreshAfterMostHostsWereSilent(t *testing.T) {
	s := begin(t, 5, 3, group{1, 2, 3})
	s.down = group{3, 4, 5}
	if marks, _ := s.pass(300); len(marks) > 0 {
		t.Fatalf("the marks are %+v", marks)
	}
	s.down = group{5}
	if marks, _ := s.pass(119); len(marks) > 0 {
		t.Fatalf("too early: %+v", marks)
	}
	if marks, _ := s.pass(1); len(marks) != 1 {
		t.Fatalf("the marks are %+v", marks)
	}
}

func TestHowAPartitionIsRepaired(t *testing.T) {
	dead := lut.Host{ID: 3, Dead: true}
	draining := lut.Host{ID: 3, State: lut.Draining}
	removed := lut.Host{ID: 3, State: lut.Removed}
	zoned := []lut.Host{{ID: 1, Zone: "a"}, {ID: 2, Zone: "b"}, {ID: 3, Zone: "b"}, {ID: 4, Zone: "a"}, {ID: 5, Zone: "c"}}
	for name, test := range map[string]struct {
		hosts, replicas int
		states          []lut.Host
		down            group
		paused          bool
		from, want      group
	}{
		"whole":                  {hosts: 4, replicas: 3, from: group{1, 2, 3}},
		"only silent":            {hosts: 4, replicas: 3, down: group{3}, from: group{1, 2, 3}},
		"dead":                   {hosts: 4, replicas: 3, states: []lut.Host{dead}, paused: true, from: group{2, 3, 1}, want: group{2, 1, 4}},
		"draining":               {hosts: 4, replicas: 3, states: []lut.Host{draining}, from: group{1, 2, 3}, want: group{1, 2, 4}},
		"dead, no spare":         {hosts: 3, replicas: 3, states: []lut.Host{dead}, from: group{1, 2, 3}},
		"dead, a silent spare":   {hosts: 5, replicas: 3, states: []lut.Host{dead}, down: group{4}, from: group{1, 2, 3}, want: group{1, 2, 5}},
		"draining, no spare":     {hosts: 3, replicas: 3, states: []lut.Host{draining}, from: group{1, 2, 3}},
		"removed, no spare":      {hosts: 3, replicas: 3, states: []lut.Host{removed}, from: group{1, 2, 3}, want: group{1, 2}},
		"no majority":            {hosts: 6, replicas: 3, states: []lut.Host{dead}, down: group{2}, from: group{1, 2, 3}},
		"too few":                {hosts: 2, replicas: 3, from: group{2}, want: group{2, 1}},
		"too many, one dead":     {hosts: 4, replicas: 2, states: []lut.Host{dead}, from: group{1, 3, 2}, want: group{1, 2}},
		"too many in a zone":     {hosts: 5, replicas: 2, states: zoned, from: group{2, 3, 1}, want: group{2, 1}},
		"sharing a zone":         {hosts: 5, replicas: 3, states: zoned, from: group{2, 3, 1}, want: group{2, 1, 5}},
		"sharing a zone, paused": {hosts: 5, replicas: 3, states: zoned, paused: true, from: group{2, 3, 1}},
		"too few, by zone":       {hosts: 5, replicas: 3, states: zoned, from: group{1, 2}, want: group{1, 2, 5}},
	} {
		s := begin(t, test.hosts, test.replicas, group{1}, test.from)
		s.down = test.down
		fullest := &s.Stats[min(2, test.hosts-1)]
		fullest.Bytes = 1 << 30
		fullest.Vnodes = 10
		s.setHosts(test.states...)
		s.change(func(d *lut.Delta) { d.Head.Paused = test.paused })
		var got group
		_, drafts := s.pass(30)
		for _, draft := range drafts {
			if len(draft.Key) > 0 {
				got = draft.To
			}
		}
		if !slices.Equal(got, test.want) {
			t.Errorf("%s: it goes to %v, want %v", name, got, test.want)
		}
	}
}

func TestTheMostUrgentRepairComesFirst(t *testing.T) {
	s := begin(t, 7, 5, group{1, 2, 6}, group{1, 2, 3, 4, 6}, group{1, 2, 3, 6, 7}, group{1, 2, 3, 4, 7})
	s.setHosts(lut.Host{ID: 6, Dead: true}, lut.Host{ID: 7, Dead: true})
	s.openMove(3, group{1, 2, 3, 4, 5})
	_, drafts := s.pass(1)
	if len(drafts) != 3 || len(drafts[0].Key) != 0 || !bytes.Equal(drafts[1].Key, keyOf(2)) || !bytes.Equal(drafts[2].Key, keyOf(1)) {
		t.Fatalf("the drafts are %+v", drafts)
	}
}

func TestCopiesAreBoundedForEachSourceAndTarget(t *testing.T) {
	groups := []group{{1, 2, 3}}
	for i := range 2000 {
		groups = append(groups, group{kv.HostID(i%50 + 1), kv.HostID((i+1)%50 + 1), 60})
	}
	s := begin(t, 60, 3, groups...)
	s.setHosts(lut.Host{ID: 60, Dead: true})
	s.openMove(1, group{1, 2, 55})
	giving := map[kv.HostID]int{1: 1}
	taking := map[kv.HostID]int{55: 1}
	_, drafts := s.pass(1)
	for _, draft := range drafts {
		giving[draft.To[0]]++
		taking[draft.To[2]]++
		if giving[draft.To[0]] > maxCopies || taking[draft.To[2]] > maxCopies {
			t.Fatalf("%+v is one too many", draft)
		}
	}
	if len(drafts) != 50*maxCopies-1 || len(taking) != 59 {
		t.Fatalf("%d copies go to %d hosts", len(drafts), len(taking))
	}
}

func TestASoundTableIsNotScannedAgain(t *testing.T) {
	s := begin(t, 3, 3, group{1, 2, 3}, group{1, 2, 3})
	s.pass(60)
	if s.rounds.scanned.at != 0 {
		t.Fatalf("it was scanned at %v", s.rounds.scanned.at)
	}
}
