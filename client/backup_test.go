package client_test

import (
	"errors"
	"log/slog"
	"os"
	"strings"
	"testing"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/host"
	"github.com/caracal-kv/caracal/kv"
)

func TestAURLIsNotTakenForADirectory(t *testing.T) {
	config := host.Config{Data: t.TempDir(), Listen: "127.0.0.1:0", HTTP: "127.0.0.1:0", Log: slog.New(slog.DiscardHandler)}
	h, err := host.Start(config)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = h.Close() }()
	c, err := client.Dial(t.Context(), []string{h.Address()})
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = c.Close() }()

	t.Chdir(t.TempDir())
	config.Data = "s3://bucket/x"
	_, startErr := host.Start(config)
	_, backupErr := c.Backup(t.Context(), config.Data, client.BackupOptions{})
	_, checkErr := client.CheckBackup(t.Context(), config.Data, client.BackupOptions{})
	_, restoreErr := c.Restore(t.Context(), config.Data, client.RestoreOptions{})
	for call, err := range map[string]error{"Start": startErr, "Backup": backupErr, "CheckBackup": checkErr, "Restore": restoreErr} {
		if !errors.Is(err, kv.ErrInvalid) || !strings.Contains(err.Error(), "is a URL") {
			t.Errorf("%s gives %v", call, err)
		}
	}
	made, err := os.ReadDir(".")
	if err != nil || len(made) > 0 {
		t.Errorf("the working directory has %v, %v", made, err)
	}
}
