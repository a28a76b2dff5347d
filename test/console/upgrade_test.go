package console

import (
	"log/slog"
	"testing"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/host"
	"github.com/caracal-kv/caracal/internal/env"
	"github.com/caracal-kv/caracal/internal/level"
	"github.com/caracal-kv/caracal/test/process"
)

func TestMixedBuildsAndAnUnfinishedUpgradeAppear(t *testing.T) {
	needBrowser(t)
	addresses := process.Addresses(t, 2)
	start := func(config host.Config, build string, highest level.Level) *host.Host {
		config.HTTP, config.Log = "127.0.0.1:0", slog.New(slog.DiscardHandler)
		config.Build, config.Env = build, env.Real()
		config.Env.HighestLevel = highest
		h := must(host.Start(config))
		t.Cleanup(func() { _ = h.Close() })
		return h
	}
	first := start(host.Config{Data: t.TempDir(), Listen: addresses[0], Bootstrap: 2}, "v2", level.Second)
	config := host.Config{Data: t.TempDir(), Listen: addresses[1], Join: addresses[:1]}
	second := start(config, "<b>v1</b>", level.First)
	<-second.Joined()

	b := open(t, "http://"+first.HTTPAddress())
	b.sees("#health", "Mixed builds: v2 on 1 host, <b>v1</b> on 1 host.", "start every host on the new build", "Level 1")
	b.sees("#host-rows tr", second.Address(), "<b>v1</b>")

	check(t, second.Close())
	start(config, "v2", level.Second)
	b.sees("#health", "run caracal upgrade finish")

	admin := must(client.Dial(process.Context(t), addresses))
	defer func() { _ = admin.Close() }()
	check(t, admin.FinishUpgrade(process.Context(t)))
	b.sees("#health", "Level 2", "Cluster ")
}
