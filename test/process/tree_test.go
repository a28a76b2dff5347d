package process_test

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/test/process"
)

const treePartitions = 12

func TestGoSourceTreeSurvivesKillAndIsFreedByDrop(t *testing.T) {
	files := goSources(t)
	cluster := process.NewCluster(t, 3)
	for _, h := range slices.Backward(cluster.Hosts) {
		h.Start()
		waitListening(t, h.Address)
	}
	cluster.WaitHealthy()

	var splits []string
	for i := 1; i < treePartitions; i++ {
		splits = append(splits, hex.EncodeToString(files[i*len(files)/treePartitions].Key))
	}
	cluster.Run("schema", "create", "src", "--hex", "--split-at", strings.Join(splits, ",")).OK(t)
	src := cluster.Dial().Schema("src")
	partitions, err := src.Partitions(process.Context(t))
	if err != nil || len(partitions) != treePartitions {
		t.Fatalf("got %d partitions and %v, want %d", len(partitions), err, treePartitions)
	}

	began := time.Now()
	_, err = src.PutMany(process.Context(t), files)
	check(t, err)
	t.Logf("stored %d files in %v", len(files), time.Since(began))
	wantScans(t, src, files)

	for _, h := range cluster.Hosts {
		h.Signal(syscall.SIGKILL)
	}
	for _, h := range cluster.Hosts {
		h.Wait()
	}
	began = time.Now()
	for _, h := range cluster.Hosts {
		h.Start()
	}
	cluster.WaitHealthy()
	t.Logf("healthy %v after the restart", time.Since(began))
	wantScans(t, src, files)

	full := make([]int64, len(cluster.Hosts))
	for i, h := range cluster.Hosts {
		if full[i] = tableBytes(t, h.Data); full[i] < 1<<20 {
			t.Fatalf("%s has only %d bytes of sstables, so their shrinking would prove nothing", h.Data, full[i])
		}
	}
	began = time.Now()
	cluster.Run("schema", "drop", "src", "--yes").OK(t)
	for i, h := range cluster.Hosts {
		process.Eventually(t, func() error {
			if left := tableBytes(t, h.Data); left > full[i]/20 {
				return fmt.Errorf("%s still has %d of its %d bytes of sstables", h.Data, left, full[i])
			}
			return nil
		})
		t.Logf("sstables shrank from %d to %d bytes within %v", full[i], tableBytes(t, h.Data), time.Since(began))
	}

	cluster.Run("schema", "create", "src").OK(t)
	wantScans(t, src, nil)
}

// goSources returns the Go installation's source files in order of path.
func goSources(t *testing.T) []kv.Pair {
	goroot := strings.TrimSpace(process.RunCommand(t, process.Go("", "env", "GOROOT")).OK(t))
	tree := os.DirFS(filepath.Join(goroot, "src"))
	var files []kv.Pair
	total := 0
	check(t, fs.WalkDir(tree, ".", func(path string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.Type().IsRegular() {
			return err
		}
		content, err := fs.ReadFile(tree, path)
		if len(content) <= kv.MaxValueBytes {
			files, total = append(files, kv.Pair{Key: []byte(path), Value: content}), total+len(content)
		}
		return err
	}))
	if len(files) < 1000 {
		t.Fatalf("%s/src has only %d files", goroot, len(files))
	}
	t.Logf("%d files hold %d bytes", len(files), total)
	slices.SortFunc(files, func(a, b kv.Pair) int { return bytes.Compare(a.Key, b.Key) })
	return files
}

func wantScans(t *testing.T, s *client.Schema, files []kv.Pair) {
	t.Helper()
	began := time.Now()
	wantScan(t, s, files)
	backward := slices.Clone(files)
	slices.Reverse(backward)
	wantScan(t, s, backward, client.Reverse())
	t.Logf("scanned %d records both ways in %v", len(files), time.Since(began))
}

func wantScan(t *testing.T, s *client.Schema, want []kv.Pair, options ...client.ScanOption) {
	t.Helper()
	for record, err := range s.Scan(process.Context(t), kv.Range{}, options...) {
		switch {
		case err != nil:
			t.Fatal(err)
		case len(want) == 0:
			t.Fatalf("the scan went on to %q", record.Key)
		case !bytes.Equal(record.Key, want[0].Key):
			t.Fatalf("the scan gave %q in place of %q", record.Key, want[0].Key)
		case !bytes.Equal(record.Value, want[0].Value):
			t.Fatalf("%q came back changed: %d bytes for %d", record.Key, len(record.Value), len(want[0].Value))
		}
		want = want[1:]
	}
	if len(want) > 0 {
		t.Fatalf("the scan ended %d records early, before %q", len(want), want[0].Key)
	}
}

// tableBytes sums the sstables under dir, with any values kept beside them.
func tableBytes(t *testing.T, dir string) (total int64) {
	check(t, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if extension := filepath.Ext(path); err == nil && (extension == ".sst" || extension == ".blob") {
			var info fs.FileInfo
			if info, err = entry.Info(); err == nil {
				total += info.Size()
			}
		}
		if errors.Is(err, fs.ErrNotExist) {
			return nil // compacted away since it was listed
		}
		return err
	}))
	return total
}
