package limits

import (
	"testing"

	"pgregory.net/rapid"

	"github.com/caracal-kv/caracal/internal/conns"
)

const mib = 1 << 20

var defaults = Sizes{CacheBytes: 256 * mib, StoreBytes: 1024 * mib}

func newProcess(limits Limits, dedicatedTo int) *Process {
	p := NewProcess(func() Limits { return limits })
	p.Dedicate(dedicatedTo)
	return p
}

func join(t *testing.T, p *Process) *Share {
	t.Helper()
	s, err := p.Join(Sizes{}, defaults)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func TestSizesFitTheMemoryLimitUnlessTheyAreGiven(t *testing.T) {
	for name, test := range map[string]struct {
		limitBytes  int64
		dedicatedTo int
		given, want Sizes
		tooLarge    bool
	}{
		"no limit":             {dedicatedTo: 1, want: defaults},
		"enough":               {limitBytes: 4096 * mib, dedicatedTo: 1, want: defaults},
		"a small container":    {limitBytes: 512 * mib, dedicatedTo: 1, want: Sizes{32 * mib, 128 * mib}},
		"two hosts":            {limitBytes: 1024 * mib, dedicatedTo: 2, want: Sizes{32 * mib, 128 * mib}},
		"embedded":             {limitBytes: 512 * mib, want: Sizes{18 * mib, 73 * mib}},
		"a given cache":        {limitBytes: 512 * mib, dedicatedTo: 1, given: Sizes{CacheBytes: 128 * mib}, want: Sizes{128 * mib, 64 * mib}},
		"too large a store":    {limitBytes: 512 * mib, dedicatedTo: 1, given: Sizes{StoreBytes: 1024 * mib}, want: Sizes{4 * mib, 1024 * mib}, tooLarge: true},
		"an absurd cache":      {limitBytes: 512 * mib, dedicatedTo: 1, given: Sizes{CacheBytes: 1 << 62}, want: Sizes{1 << 62, mib}, tooLarge: true},
		"too small for a host": {limitBytes: 64 * mib, dedicatedTo: 1, want: Sizes{4 * mib, mib}, tooLarge: true},
	} {
		got := newProcess(Limits{MemoryBytes: test.limitBytes}, test.dedicatedTo).PlanMemory(test.given, defaults)
		if got.Sizes != test.want || got.Fits() == test.tooLarge {
			t.Errorf("%s: got %+v, which fits: %t", name, got, got.Fits())
		}
	}
}

// dev plans the sizes first, and then gives them to its hosts.
func TestDefaultsFitEveryLimitThatHasRoomForAHost(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		hosts := rapid.IntRange(1, 64).Draw(t, "hosts")
		p := newProcess(Limits{MemoryBytes: int64(hosts) * rapid.Int64Range(96*mib, 8192*mib).Draw(t, "bytes for each")}, hosts)
		planned := p.PlanMemory(Sizes{}, defaults)
		if given := p.PlanMemory(planned.Sizes, defaults); !planned.Fits() || !given.Fits() {
			t.Fatalf("planned %+v, and then %+v", planned, given)
		}
	})
}

func TestBudgetsShrinkWithTheLimit(t *testing.T) {
	small := newProcess(Limits{MemoryBytes: 512 * mib}, 1).PlanMemory(Sizes{}, defaults)
	large := Unlimited().PlanMemory(Sizes{}, defaults)
	got := [...]int64{large.Budget(64*mib, mib), small.Budget(64*mib, mib), small.Budget(64*mib, 20*mib)}
	if got != [...]int64{64 * mib, 8 * mib, 20 * mib} {
		t.Errorf("the budgets are %v", got)
	}
}

func TestEmbeddedHostsShareTheRoomForSchemasInMemory(t *testing.T) {
	p := newProcess(Limits{MemoryBytes: 512 * mib}, 0)
	first, second := join(t, p), join(t, p)
	if second.Memory.CacheBytes > first.Memory.CacheBytes/2 {
		t.Errorf("the hosts get %+v and %+v", first.Memory, second.Memory)
	}
	held := func() int64 { return first.Memory.StoreBytes * 2 / 3 }
	first.ShareStoreRoom(held)
	second.ShareStoreRoom(held)
	if !first.StoreRoomFull() || !second.StoreRoomFull() {
		t.Error("together they may hold more than one alone")
	}
	second.Leave()
	if first.StoreRoomFull() {
		t.Error("a host that has left still takes room")
	}
}

func TestHostsNeverGetMoreFilesThanTheLimit(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		limit, hosts := rapid.IntRange(1, 70_000).Draw(t, "limit"), rapid.IntRange(1, 64).Draw(t, "hosts")
		p := newProcess(Limits{OpenFiles: limit}, rapid.SampledFrom([]int{0, hosts}).Draw(t, "dedicated to"))
		files := runtimeFiles
		for started := range hosts {
			s, err := p.Join(Sizes{}, defaults)
			if err != nil && p.dedicatedTo > 0 && started > 0 {
				t.Fatalf("only host %d is refused: %v", started+1, err)
			}
			if err != nil {
				return
			}
			files += s.EngineFiles + otherHostFiles
			if files+p.connectionCapacity() > limit || s.Connections.MaxClients() == 0 {
				t.Fatalf("%d files and %d connections are given out", files, p.connectionCapacity())
			}
		}
	})
}

func TestTheAdvisedFileLimitHasRoomForAllClients(t *testing.T) {
	s := join(t, newProcess(Limits{OpenFiles: AdvisedOpenFiles}, 1))
	if clients := s.Connections.MaxClients(); clients < 3*conns.MaxListenerClients || s.EngineFiles != mostEngineFiles {
		t.Errorf("there is room for %d clients, and %d files of the engine", clients, s.EngineFiles)
	}
}
