package process_test

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/test/process"
)

func TestStatusWaitsForAHostThatStartsLater(t *testing.T) {
	h := process.NewHost(t)
	waiting := process.New(t, process.Binary(t), "status", "--addr", h.Address, "--wait", "1m", "--timeout", "1s")
	waiting.Start()
	wantOneLine(t, process.Run(t, "status", "--addr", h.Address, "--wait", "1200ms"), 3, h.Address, "caracal serve", "--addr")
	h.Start()
	if code := waiting.Wait(); code != 0 {
		t.Errorf("exit code %d, want 0", code)
	}
}

func TestCommandsOnAClusterWithoutAMajority(t *testing.T) {
	cluster := process.StartCluster(t, 2)
	cluster.Run("put", "k", "v").OK(t)
	cluster.Hosts[1].Kill()
	process.Eventually(t, func() error {
		var status kv.Status
		check(t, json.Unmarshal([]byte(cluster.Run("status", "--json").OK(t)), &status))
		if status.Healthy {
			return fmt.Errorf("the cluster is still healthy: %+v", status)
		}
		return nil
	})

	got := cluster.Run("status", "--wait", "2s")
	if !strings.Contains(got.Stdout, "down") {
		t.Errorf("the last status shows no host that is down:\n%s", got.Stdout)
	}
	got.Stdout = ""
	wantOneLine(t, got, 3, "not healthy after 2s")
	for _, command := range [][]string{{"get", "k"}, {"put", "k", "w"}, {"scan"}} {
		wantOneLine(t, cluster.Run(append(command, "--timeout", "500ms")...), 3, "timed out")
	}
}
