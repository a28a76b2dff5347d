package process_test

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/test/process"
)

func TestLogsAreStructuredAndQuietWhileAllIsWell(t *testing.T) {
	cluster := process.StartCluster(t, 3, "--log-json")
	cluster.Run("schema", "create", "s", "--split-at", "m").OK(t)
	s := cluster.Dial().Schema("s")
	for i := range 100 {
		_, err := s.Txn(process.Context(t), kv.Txn{Then: []kv.Op{kv.Incr(fmt.Append(nil, "a", i), 1), kv.Incr([]byte("z"), 1)}})
		check(t, err)
	}
	for _, command := range []string{
		"partition split a5 --schema s", "partition merge m --schema s", "watch --contents --limit 1 --schema s", "check", "schema drop s --yes",
	} {
		cluster.Run(strings.Fields(command)...).OK(t)
	}
	if got := cluster.Run("get", "missing"); got.Code != 1 {
		t.Fatalf("a get of a missing key gives %+v", got)
	}

	for _, h := range cluster.Hosts {
		serving := false
		for line := range strings.Lines(h.Output()) {
			var entry struct{ Level, Msg string }
			check(t, json.Unmarshal([]byte(line), &entry))
			if entry.Level != "INFO" || serving && entry.Msg != "took in a partition" {
				t.Errorf("%v has logged %s", h, line)
			}
			serving = serving || entry.Msg == "serving"
		}
		if !serving {
			t.Errorf("%v has not logged that it serves", h)
		}
	}
}
