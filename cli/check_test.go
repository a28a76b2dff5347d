package cli

import (
	"bufio"
	"strings"
	"testing"

	"github.com/caracal-kv/caracal/kv"
)

// No script can make replicas differ, or fill a disk.

func TestADifferenceOutweighsWhatWasNotChecked(t *testing.T) {
	var out strings.Builder
	r := &remote{streams: &streams{out: bufio.NewWriter(&out)}}
	err := r.reportCheck(kv.CheckReport{Partitions: 2, Replicas: 5, Differences: []string{"host 2\ndiffers"}, Unchecked: []string{"host 3"}})
	_ = r.flush()
	const want = "different: host 2\\ndiffers\nunchecked: host 3\ncompared 5 replicas of 2 partitions: 1 difference\n"
	if code := exitCode(err); code != exitNo || out.String() != want {
		t.Errorf("exit code %d after %q, want 1 after %q", code, &out, want)
	}
}

func TestAFullDiskFailsWithItsOwnAdvice(t *testing.T) {
	err := withNextStep(kv.ErrDiskFull)
	if code := exitCode(err); code != exitFailure || !strings.Contains(err.Error(), "a disk is full: delete records") {
		t.Errorf("exit code %d with %q", code, err)
	}
}
