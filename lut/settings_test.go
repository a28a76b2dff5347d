package lut_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

func shown(s lut.Settings) (lines []string) {
	for _, one := range s.List() {
		lines = append(lines, one.Name+"="+one.Value)
	}
	return lines
}

func TestTheDefaultsAreAsDocumented(t *testing.T) {
	const want = "split.size=128MiB split.load=2500 route.max-hops=4 balance.period=10s host.dead-after=2m transfer.rate=64MiB watch.keep-deletes=1h"
	if got := strings.Join(shown(lut.DefaultSettings()), " "); got != want {
		t.Errorf("got %s", got)
	}
}

func TestWithChangesOneSetting(t *testing.T) {
	for _, test := range []struct{ name, value, want string }{
		{"split.size", "1.5 GiB", "1536MiB"},
		{"split.size", "1MB", "1000000B"},
		{"split.load", "1", "1"},
		{"route.max-hops", "3", "3"},
		{"balance.period", "90s", "1m30s"},
		{"host.dead-after", "600m", "10h"},
		{"transfer.rate", "1024GiB", "1TiB"},
	} {
		got, err := lut.DefaultSettings().With(test.name, test.value)
		changed := slices.DeleteFunc(got.List(), func(one kv.Setting) bool { return one.Value == one.Default })
		if err != nil || len(changed) != 1 || changed[0].Name != test.name || changed[0].Value != test.want {
			t.Errorf("%v changes %+v, %v", test, changed, err)
		}
	}
}

func TestWithRefuses(t *testing.T) {
	for name, values := range map[string][]string{
		"split.size":      {"", "big", "-1MiB", "4095", "65GiB", "15EiB", "99999EiB"},
		"split.load":      {"0", "1.5", "1k", "99999999999999999999"},
		"route.max-hops":  {"2", "65"},
		"balance.period":  {"10", "-1s", "1ms", "25h"},
		"host.dead-after": {"0s", "line\nbreak"},
		"no.such":         {"1"},
	} {
		for _, value := range values {
			got, err := lut.DefaultSettings().With(name, value)
			if err == nil || !err.Is(kv.ErrInvalid) || strings.Contains(err.Message, "\n") || got != lut.DefaultSettings() {
				t.Errorf("%s=%q gives %v, %v", name, value, shown(got), err)
			}
		}
	}
}

func TestWhatIsShownCanBeSetAgain(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		want := lut.DefaultSettings()
		want.SplitBytes = rapid.Int64Range(4<<10, 64<<20).Draw(t, "size") << rapid.IntRange(0, 10).Draw(t, "shift")
		want.TransferRate = rapid.Int64Range(64<<10, 1<<40).Draw(t, "rate")
		want.BalancePeriod = time.Duration(rapid.Int64Range(1e8, 1e12).Draw(t, "period"))
		want.DeadAfter = time.Duration(rapid.IntRange(1, 2000).Draw(t, "tens of seconds")) * 10 * time.Second
		var got lut.Settings
		for _, one := range want.List() {
			var err *kv.Error
			got, err = got.With(one.Name, one.Value)
			if err != nil {
				t.Fatal(err)
			}
		}
		if got != want {
			t.Fatalf("%v comes back as %v", shown(want), shown(got))
		}
	})
}
