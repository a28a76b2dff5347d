package process_test

import (
	"fmt"
	"io"
	"net/http"
	"testing"
	"time"

	"github.com/caracal-kv/caracal/test/process"
)

func TestRollingRestartFailsNoRequest(t *testing.T) {
	cluster := process.StartCluster(t, 3)
	l := startLoad(t, cluster)
	t.Logf("the restarts paused a writer for %v", restartInTurn(t, cluster, l))
	l.finish()
}

// BenchmarkRollingRestart reports how long the unluckiest writer waits while
// three hosts restart in turn: the worst of all turns, and the mean. The target
// for the worst is 1 s.
func BenchmarkRollingRestart(b *testing.B) {
	cluster := process.StartCluster(b, 3)
	l := startLoad(b, cluster)
	var worst, sum time.Duration
	for b.Loop() {
		pause := restartInTurn(b, cluster, l)
		worst, sum = max(worst, pause), sum+pause
	}
	l.finish()
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(float64(worst.Milliseconds()), "max-pause-ms")
	b.ReportMetric(float64(sum.Milliseconds())/float64(b.N), "mean-pause-ms")
}

// restartInTurn waits only for readiness between hosts, as an orchestrator does.
// It returns the longest pause of any writer.
func restartInTurn(t testing.TB, cluster *process.Cluster, l *load) time.Duration {
	l.takePause()
	for _, h := range cluster.Hosts {
		if code := h.Terminate(); code != 0 {
			t.Fatalf("exit code %d, want 0", code)
		}
		h.Start()
		process.Eventually(t, func() error {
			if code, body, err := callHTTP(t, h, http.MethodGet, "/readyz", nil); code != http.StatusOK {
				return fmt.Errorf("%s is not ready: %d %s (%w)", h.Address, code, body, err)
			}
			return nil
		})
	}
	l.waitForProgress()
	return l.takePause()
}

// callHTTP returns the status and the body of a host's answer.
func callHTTP(t testing.TB, h *process.Host, method, path string, body io.Reader) (int, string, error) {
	request, err := http.NewRequestWithContext(process.Context(t), method, "http://"+h.HTTP+path, body)
	check(t, err)
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return 0, "", err
	}
	defer func() { _ = response.Body.Close() }()
	answer, err := io.ReadAll(response.Body)
	return response.StatusCode, string(answer), err
}
