package compat

import (
	"archive/zip"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/test/process"
)

const anyPort = "127.0.0.1:0"

func eachRelease(t *testing.T, test func(t *testing.T, dir string, f *facts)) {
	t.Parallel()
	files := must(filepath.Glob("testdata/*.zip"))
	if len(files) == 0 {
		t.Fatal("testdata has no release")
	}
	for _, file := range files {
		t.Run(filepath.Base(file), func(t *testing.T) {
			packed, dir := must(zip.OpenReader(file)), t.TempDir()
			var f facts
			if err := errors.Join(os.CopyFS(dir, packed), packed.Close(), json.Unmarshal(must(os.ReadFile(filepath.Join(dir, factsFile))), &f)); err != nil {
				t.Fatal(err)
			}
			test(t, dir, &f)
		})
	}
}

func TestEveryReleasesDirectoriesOpenWhole(t *testing.T) {
	eachRelease(t, func(t *testing.T, dir string, f *facts) {
		c := start(t, dir, []string{anyPort, anyPort, anyPort}, quiet)
		c.wantAdministration(f)
		for _, s := range f.Schemas {
			if s.Store == kv.Memory {
				s.Records = nil
			}
			wantSame(t, "the records of "+s.Name, c.scan(s.Name), s.Records)
			wantSame(t, "the boundaries of "+s.Name, c.boundaries(s.Name), s.Boundaries)
		}
		c.wantWhatClientsKept(f)
		for _, s := range f.Schemas {
			c.wantWritable(&s)
		}
		process.Eventually(t, func() error {
			if report := must(c.Check(c.ctx())); len(report.Differences)+len(report.Unchecked) > 0 {
				return fmt.Errorf("the check finds %+v", report)
			}
			return nil
		})
	})
}

func (c *cluster) wantAdministration(f *facts) {
	var schemas []kv.Schema
	for _, s := range f.Schemas {
		schemas = append(schemas, s.Schema)
	}
	wantSame(c.T, "the schemas", must(c.Schemas(c.ctx())), schemas)
	wantSame(c.T, "the tokens", must(c.Tokens(c.ctx())), f.Tokens)
	for _, setting := range f.Settings {
		wantSame(c.T, setting.Name, must(c.Setting(c.ctx(), setting.Name)).Value, setting.Value)
	}
	if !must(c.Balance(c.ctx())).Paused {
		c.Error("the balancer is not paused")
	}
	if !slices.ContainsFunc(must(c.Decisions(c.ctx(), 1000)), func(d kv.Decision) bool { return strings.HasPrefix(d.Action, "merge raft") }) {
		c.Error("the balancer's log lacks the merge")
	}
}

func (c *cluster) wantWhatClientsKept(f *facts) {
	reader := c.dial(f.Secret)
	must(reader.Schema("raft").Get(c.ctx(), []byte("account")))
	if _, err := reader.Schema("abd").Get(c.ctx(), nil); !errors.Is(err, kv.ErrForbidden) {
		c.Errorf("the token reads another schema: %v", err)
	}
	must(c.Schema("chain").In(must(client.ResumeSession(f.Session))).Get(c.ctx(), []byte("session")))

	// Deletes are kept for a year at the most, after which the cursor is rightly too old.
	deleted := false
	for event, err := range c.Schema("raft").Watch(c.ctx(), kv.Range{}, client.FromCursor(f.Cursor)) {
		if errors.Is(err, kv.ErrCursorExpired) && time.Since(f.Tokens[0].Created) > 364*24*time.Hour {
			return
		}
		if deleted = deleted || must(event, err).Kind == kv.EventDelete && string(event.Record.Key) == "h/early"; event.Kind == kv.EventReady {
			break
		}
	}
	if !deleted {
		c.Error("the watch from the cursor has missed a delete")
	}
}

// wantWritable replaces each record, by the context that the release has read.
func (c *cluster) wantWritable(s *schemaFacts) {
	schema := c.Schema(s.Name)
	for _, old := range s.Records {
		must(schema.Put(c.ctx(), old.Key, []byte("new"), client.Replacing(old.Context)))
		if now := must(schema.Get(c.ctx(), old.Key)); string(now.Value) != "new" || len(now.Siblings) > 0 || now.Version <= old.Version {
			c.Errorf("in %s, a put has made %+v of %+v", s.Name, now, old)
		}
	}
}

func TestEveryReleasesBackupRestoresWhole(t *testing.T) {
	eachRelease(t, func(t *testing.T, dir string, f *facts) {
		c := start(t, t.TempDir(), []string{anyPort}, quiet)
		must(c.Restore(c.ctx(), filepath.Join(dir, backupDir), client.RestoreOptions{}))
		for _, s := range f.Schemas {
			restored := must(c.Schema(s.Name).Describe(c.ctx()))
			restored.RestoredFrom = ""
			wantSame(t, "the schema "+s.Name, restored, s.Schema)
			wantSame(t, "the boundaries of "+s.Name, c.boundaries(s.Name), s.Boundaries)
			wantSame(t, "the records of "+s.Name, unversioned(c.scan(s.Name)), unversioned(s.Backup))
		}
	})
}

func unversioned(records []kv.Record) []kv.Record {
	for i := range records {
		records[i].Version, records[i].Context = 0, nil
	}
	return records
}
