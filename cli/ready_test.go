package cli

import (
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/caracal-kv/caracal/host"
)

func TestAHostThatWaitsForOthersIsNotReady(t *testing.T) {
	h, err := host.Start(host.Config{Data: t.TempDir(), Listen: "127.0.0.1:0", HTTP: "127.0.0.1:0", Bootstrap: 2, Log: slog.New(slog.DiscardHandler)})
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = h.Close() }()
	everywhere := strings.Replace(h.HTTPAddress(), "127.0.0.1", "0.0.0.0", 1)
	if got := reachable(everywhere); got != h.HTTPAddress() {
		t.Errorf("%s is asked at %s", everywhere, got)
	}
	err = (&remote{timeout: time.Minute}).askReady(h.HTTPAddress())
	if exitCode(err) != exitFailure || !strings.Contains(err.Error(), "not in a cluster yet") {
		t.Errorf("got %v", err)
	}
}
