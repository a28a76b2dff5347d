package process_test

import (
	"crypto/rand"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/test/process"
)

func TestDamagedDataStopsTheHost(t *testing.T) {
	cluster := process.StartCluster(t, 1)
	h := cluster.Hosts[0]
	pairs := make([]kv.Pair, 64)
	for i := range pairs {
		pairs[i] = kv.Pair{Key: fmt.Append(nil, i), Value: make([]byte, 32<<10)}
		_, _ = rand.Read(pairs[i].Value)
	}
	_, err := cluster.Dial().Schema(kv.DefaultSchema).PutMany(process.Context(t), pairs)
	check(t, err)
	// A restart moves the records from the write-ahead log into sstables.
	h.Terminate()
	h.Start()
	cluster.WaitHealthy()
	h.Terminate()

	damage(t, h.Data)
	h.Start()
	process.New(t, process.Binary(t), "scan", "--keys-only", "--addr", h.Address, "--timeout", "1m").Start()
	if code := h.Wait(); code != 3 {
		t.Errorf("exit code %d, want 3", code)
	}
	// The log comes first, and the error is the one line after it.
	_, last, _ := strings.Cut("\n"+h.Output(), "\ncaracal: ")
	if strings.Count(last, "\n") != 1 || !strings.Contains(last, h.Data) {
		t.Errorf("want one last line that names the directory, got %q", last)
	}
	t.Log(last)
}

// damage flips bits all over the sstables under dir, but spares their indexes.
func damage(t *testing.T, dir string) {
	tables, err := filepath.Glob(filepath.Join(dir, "*", "*.sst"))
	if err != nil || len(tables) == 0 {
		t.Fatalf("no sstables under %s: %v", dir, err)
	}
	const spared = 128 << 10
	for _, table := range tables {
		content, err := os.ReadFile(table)
		check(t, err)
		for i := spared; i < len(content)-spared; i += 1 << 10 {
			content[i] ^= 1
		}
		check(t, os.WriteFile(table, content, 0o600))
	}
}
