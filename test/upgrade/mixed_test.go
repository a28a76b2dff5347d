package upgrade

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/caracal-kv/caracal/test/process"
)

func (r release) testMixedBootstrap(t *testing.T) {
	for old, who := range []string{"the bootstrap server", "another host"} {
		t.Run(who, func(t *testing.T) {
			cluster := process.NewCluster(t, 2)
			cluster.Hosts[old].Use(r.caracal)
			for _, h := range cluster.Hosts {
				h.Start()
			}
			cluster.WaitHealthy()
			// Each build joins through the other.
			for i, program := range []string{process.Binary(t), r.caracal} {
				joiner := process.NewHost(t, "--join", cluster.Hosts[(old+i)%2].Address)
				joiner.Use(program)
				joiner.Start()
				cluster.Hosts = append(cluster.Hosts, joiner)
			}
			cluster.WaitHealthy()
			if got := upgradeStatus(t, cluster.Hosts[0]); got.Level != 1 {
				t.Errorf("the upgrade's status is %+v", got)
			}
			wantEqualReplicas(t, r.caracal, cluster.Hosts[0])
		})
	}
}

// The first release deletes logs of which the present build has kept a record.
func (r release) testBackAndForthAfterKills(t *testing.T) {
	h := process.NewHost(t)
	for run, program := range []string{r.caracal, process.Binary(t), r.caracal, process.Binary(t), r.caracal} {
		h.Use(program)
		h.Start()
		wantOutput(t, r.command(t, h, "incr", "runs"), 0, fmt.Sprint(run+1))
		h.Kill()
	}
}

func (r release) testDamageToAnOldDirectory(t *testing.T) {
	for how, end := range map[string]func(*process.Host){
		"stopped": func(h *process.Host) { stop(t, h) },
		"killed":  func(h *process.Host) { h.Kill() },
	} {
		h := process.NewHost(t)
		h.Use(r.caracal)
		h.Start()
		for i := range 10 {
			r.command(t, h, "put", fmt.Sprint("key", i), fmt.Sprint("value number ", i)).OK(t)
		}
		end(h)
		log := flipBitOf(t, h, "value number 4")
		t.Logf("the host was %s, and %s is damaged", how, log)
		h.Use(process.Binary(t))
		h.Start()
		wantExit(t, h.Process, 3, log+" is damaged")
	}
}

// flipBitOf damages the first copy of text in a host's logs, and returns the path of that log.
func flipBitOf(t *testing.T, h *process.Host, text string) string {
	logs, err := filepath.Glob(filepath.Join(h.Data, "store", "*.log"))
	check(t, err)
	for _, log := range logs {
		contents, err := os.ReadFile(log)
		check(t, err)
		if place := bytes.Index(contents, []byte(text)); place >= 0 {
			contents[place] ^= 1
			check(t, os.WriteFile(log, contents, 0o600))
			return log
		}
	}
	t.Fatalf("no log holds %q", text)
	return ""
}
