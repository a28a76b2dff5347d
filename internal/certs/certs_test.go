package certs

import (
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/caracal-kv/caracal/internal/sim"
	"github.com/caracal-kv/caracal/kv"
)

func TestAKeeperTakesOnlyFilesThatFitTogether(t *testing.T) {
	sim.Bubble(t, func(t *testing.T) {
		dir, other := t.TempDir(), t.TempDir()
		_, firstErr := Create(dir, []string{"first"}, false)
		_, secondErr := Create(other, []string{"second"}, false)
		var log strings.Builder
		k, err := Open(dir, slog.New(slog.NewTextHandler(&log, nil)))
		if err := errors.Join(firstErr, secondErr, err); err != nil {
			t.Fatal(err)
		}
		for _, step := range [][2]string{{HostKeyFile, "first"}, {HostFile, "first"}, {AuthorityFile, "second"}} {
			if err := os.Rename(filepath.Join(other, step[0]), filepath.Join(dir, step[0])); err != nil {
				t.Fatal(err)
			}
			for range 3 {
				time.Sleep(reloadEvery)
				if err := k.Own().VerifyHostname(step[1]); err != nil {
					t.Errorf("with another %s: %v", step[0], err)
				}
			}
		}
		if strings.Count(log.String(), "WARN") != 2 || strings.Count(log.String(), "INFO") != 1 {
			t.Errorf("the log has %s", &log)
		}
		time.Sleep(hostLife)
		if _, err := Open(dir, slog.Default()); !errors.Is(err, kv.ErrInvalid) || !strings.Contains(err.Error(), "expired") {
			t.Errorf("an old certificate gives %v", err)
		}
	})
}
