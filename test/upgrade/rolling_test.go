package upgrade

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/test/process"
)

// rollout is a cluster under load whose hosts change builds.
type rollout struct {
	*testing.T
	first   release
	present string
	cluster *process.Cluster
	load    *load
}

func (r release) testRollingUpgrade(t *testing.T) {
	o := rollout{T: t, first: r, present: process.Binary(t), cluster: process.NewCluster(t, 3)}
	hosts := o.cluster.Hosts
	for _, h := range hosts {
		h.Use(r.caracal)
		h.Start()
	}
	o.cluster.WaitHealthy()
	o.load = r.startLoad(t, o.cluster)
	o.wantStage(kv.Upgrade{Level: 1, Highest: 1}, 0)

	o.restart(hosts[0], o.present)
	o.wantStage(kv.Upgrade{Level: 1, Highest: 1}, 1)
	for _, h := range hosts {
		wantOutput(t, command(t, o.present, h, "status"), 0, "first release on 2 of 3 hosts", "unfinished")
		wantOutput(t, command(t, o.present, h, "upgrade", "finish"), 3, "host 2 runs a build of level 1, host 3 runs a build of level 1")
	}
	o.restart(hosts[1], o.present)
	o.wantStage(kv.Upgrade{Level: 1, Highest: 1}, 2)
	o.restart(hosts[2], o.present)
	o.wantStage(kv.Upgrade{Level: 1, Highest: 2}, 3)

	// A finish that was refused has not closed the way back.
	o.restart(hosts[0], r.caracal)
	o.wantStage(kv.Upgrade{Level: 1, Highest: 1}, 2)
	stop(t, hosts[0])
	beforeFinish := t.TempDir()
	check(t, os.CopyFS(beforeFinish, os.DirFS(hosts[0].Data)))
	o.start(hosts[0], o.present)
	o.wantStage(kv.Upgrade{Level: 1, Highest: 2}, 3)

	for range 2 {
		wantOutput(t, command(t, o.present, hosts[1], "upgrade", "finish"), 0, "level 2")
	}
	o.wantStage(kv.Upgrade{Level: 2, Highest: 2}, 3)

	o.wantOldBuildRefused(hosts[0], beforeFinish)
	o.wantStage(kv.Upgrade{Level: 2, Highest: 2}, 3)
	o.load.finish()
}

func stop(t *testing.T, h *process.Host) {
	t.Helper()
	if code := h.Terminate(); code != 0 {
		t.Fatalf("%v exits %d", h, code)
	}
}

func (o rollout) restart(h *process.Host, program string) {
	o.Helper()
	stop(o.T, h)
	o.start(h, program)
}

// start waits for readiness and nothing else, as the docs tell operators to.
func (o rollout) start(h *process.Host, program string) {
	o.Helper()
	h.Use(program)
	h.Start()
	process.Eventually(o.T, func() error {
		if result := process.RunCommand(o.T, exec.Command(program, "ready", "--http", h.HTTP)); result.Code != 0 {
			return errors.New(result.Stderr)
		}
		return nil
	})
}

// wantStage checks that the load goes on, that the replicas are equal, and what each host says of
// the upgrade. upgraded is how many hosts run the present build.
func (o rollout) wantStage(want kv.Upgrade, upgraded int) {
	o.Helper()
	o.load.awaitRounds()
	o.Logf("level %d with %d hosts upgraded: %d outcomes have been unknown", want.Level, upgraded, len(o.load.read().unknown))
	for _, program := range []string{o.first.caracal, o.present} {
		wantEqualReplicas(o.T, program, o.cluster.Hosts[0])
	}
	for _, h := range o.cluster.Hosts {
		got := upgradeStatus(o.T, h)
		old := slices.DeleteFunc(slices.Clone(got.Hosts), func(h kv.HostBuild) bool { return h.Build != "first release" || h.Highest != 1 })
		if got.Level != want.Level || got.Highest != want.Highest || len(got.Hosts) != 3 || len(old) != 3-upgraded {
			o.Fatalf("with %d hosts upgraded, %s says %+v, want %+v", upgraded, h.Address, got, want)
		}
	}
}

func upgradeStatus(t *testing.T, h *process.Host) (upgrade kv.Upgrade) {
	t.Helper()
	check(t, json.Unmarshal([]byte(command(t, process.Binary(t), h, "upgrade", "status", "--json").OK(t)), &upgrade))
	return upgrade
}

// wantEqualReplicas asks again only for partitions that were splitting, and so went unchecked.
func wantEqualReplicas(t *testing.T, program string, h *process.Host) {
	t.Helper()
	process.Eventually(t, func() error {
		result := command(t, program, h, "check", "--json")
		var report kv.CheckReport
		if err := json.Unmarshal([]byte(result.Stdout), &report); err != nil || len(report.Differences) > 0 {
			t.Fatalf("check gives %+v", result)
		}
		if len(report.Unchecked) > 0 {
			return fmt.Errorf("not checked: %q", report.Unchecked)
		}
		return nil
	})
}

// wantOldBuildRefused tries the first release on the directory of h, on a copy of that directory
// from before the finish, and as a new host.
func (o rollout) wantOldBuildRefused(h *process.Host, beforeFinish string) {
	const named = "the cluster is at level 2, and the host's build runs at most level 1"
	stop(o.T, h)
	h.Use(o.first.caracal)
	h.Start()
	wantExit(o.T, h.Process, 2, "has format 2, and this build reads 1")

	// At its old address the other hosts would dial it, and might first show it to be an older copy.
	elsewhere := process.Addresses(o.T, 1)[0]
	onCopy := process.New(o.T, o.first.caracal, "serve", "--data", beforeFinish, "--listen", elsewhere, "--http", h.HTTP)
	onCopy.Start()
	wantExit(o.T, onCopy, 3, named)
	o.start(h, o.present)

	joiner := process.NewHost(o.T, "--join", h.Address)
	joiner.Use(o.first.caracal)
	joiner.Start()
	joiner.WaitFor(named)
	stop(o.T, joiner)
}

func wantExit(t *testing.T, p *process.Process, code int, text string) {
	t.Helper()
	wantOutput(t, process.Result{Code: p.Wait(), Stderr: p.Output()}, code, text)
}

func wantOutput(t *testing.T, got process.Result, code int, parts ...string) {
	t.Helper()
	lacks := func(part string) bool { return !strings.Contains(got.Stdout+got.Stderr, part) }
	if got.Code != code || slices.ContainsFunc(parts, lacks) {
		t.Fatalf("got %+v, want exit code %d and %q", got, code, parts)
	}
}
