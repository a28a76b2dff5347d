package lut

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/caracal-kv/caracal/kv"
)

// Settings are the cluster's settings. The zero partition holds them, and they
// travel with the table.
type Settings struct {
	SplitBytes    int64
	SplitLoad     int64
	MaxHops       int64
	BalancePeriod time.Duration
	DeadAfter     time.Duration
	TransferRate  int64
	KeepDeletes   time.Duration
}

// DefaultSettings returns the settings of a new cluster.
func DefaultSettings() Settings {
	return Settings{
		SplitBytes:    128 << 20,
		SplitLoad:     2500,
		MaxHops:       4,
		BalancePeriod: 10 * time.Second,
		DeadAfter:     2 * time.Minute,
		TransferRate:  64 << 20,
		KeepDeletes:   time.Hour,
	}
}

// setting describes one field of Settings.
type setting struct {
	name, meaning string
	unit          unit
	least, most   int64
	field         func(*Settings) *int64
}

var settings = []setting{
	{"split.size", "a larger partition splits", bytesUnit, 4 << 10, 64 << 30,
		func(s *Settings) *int64 { return &s.SplitBytes }},
	{"split.load", "a partition with more operations a second splits, where that divides the load", countUnit, 1, 1e9,
		func(s *Settings) *int64 { return &s.SplitLoad }},
	{"route.max-hops", "the most hosts that one try of a request visits", countUnit, 3, 64,
		func(s *Settings) *int64 { return &s.MaxHops }},
	{"balance.period", "how often the balancer looks at the cluster", durationUnit, int64(100 * time.Millisecond), int64(24 * time.Hour),
		func(s *Settings) *int64 { return (*int64)(&s.BalancePeriod) }},
	{"host.dead-after", "a host silent this long has its replicas rebuilt elsewhere", durationUnit, int64(time.Second), int64(365 * 24 * time.Hour),
		func(s *Settings) *int64 { return (*int64)(&s.DeadAfter) }},
	{"transfer.rate", "bulk bytes a second that a host takes in", bytesUnit, 64 << 10, 1 << 40,
		func(s *Settings) *int64 { return &s.TransferRate }},
	{"watch.keep-deletes", "how long a watched partition remembers deletes, and so how long a cursor lasts", durationUnit, int64(time.Second), int64(365 * 24 * time.Hour),
		func(s *Settings) *int64 { return (*int64)(&s.KeepDeletes) }},
}

// List returns every setting as a user sees it.
func (s Settings) List() []kv.Setting {
	defaults := DefaultSettings()
	list := make([]kv.Setting, len(settings))
	for i, one := range settings {
		list[i] = kv.Setting{
			Name:    one.name,
			Value:   one.unit.format(*one.field(&s)),
			Default: one.unit.format(*one.field(&defaults)),
			Meaning: one.meaning,
		}
	}
	return list
}

// With returns the settings with one setting changed, or says what is wrong.
func (s Settings) With(name, value string) (Settings, *kv.Error) {
	for _, one := range settings {
		if one.name != name {
			continue
		}
		n, err := one.unit.parse(value)
		if err != nil || n < one.least || n > one.most {
			return s, kv.ErrInvalid.Withf("%s cannot be %.80q: use %s from %s to %s",
				name, value, one.unit.name, one.unit.format(one.least), one.unit.format(one.most))
		}
		*one.field(&s) = n
		return s, nil
	}
	return s, NoSetting(name)
}

// NoSetting returns the error for a name that no setting has.
func NoSetting(name string) *kv.Error {
	return kv.ErrInvalid.Withf("there is no setting %.80q: see `caracal config list`", name)
}

type unit struct {
	name   string
	parse  func(string) (int64, error)
	format func(int64) string
}

var (
	countUnit = unit{
		name:   "a whole number",
		parse:  func(s string) (int64, error) { return strconv.ParseInt(s, 10, 64) },
		format: func(n int64) string { return strconv.FormatInt(n, 10) },
	}
	bytesUnit = unit{
		name: "a size",
		parse: func(s string) (int64, error) {
			n, err := humanize.ParseBytes(s)
			return int64(min(n, 1<<62)), err
		},
		format: formatBytes,
	}
	durationUnit = unit{
		name: "a duration",
		parse: func(s string) (int64, error) {
			d, err := time.ParseDuration(s)
			return int64(d), err
		},
		format: formatDuration,
	}
)

// formatBytes is exact, so that what is shown can be set again.
func formatBytes(n int64) string {
	suffix := "B"
	for _, larger := range []string{"KiB", "MiB", "GiB", "TiB"} {
		if n == 0 || n%1024 != 0 {
			break
		}
		n /= 1024
		suffix = larger
	}
	return fmt.Sprint(n, suffix)
}

func formatDuration(n int64) string {
	s := time.Duration(n).String()
	if strings.HasSuffix(s, "m0s") {
		s = strings.TrimSuffix(s, "0s")
	}
	if strings.HasSuffix(s, "h0m") {
		s = strings.TrimSuffix(s, "0m")
	}
	return s
}
