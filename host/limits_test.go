package host_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/host"
	"github.com/caracal-kv/caracal/internal/env"
	"github.com/caracal-kv/caracal/internal/limits"
	"github.com/caracal-kv/caracal/kv"
)

const memoryLimitBytes = 256 << 20

func startLimited(t *testing.T, config host.Config) *host.Host {
	t.Helper()
	config.Data = t.TempDir()
	config.Listen = "127.0.0.1:0"
	config.HTTP = "127.0.0.1:0"
	config.Env = env.Real()
	config.Env.Process = limits.NewProcess(func() limits.Limits { return limits.Limits{MemoryBytes: memoryLimitBytes} })
	h, err := host.Start(config)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = h.Close() })
	return h
}

func TestAnEmbeddedHostRefusesWritesWithinTheMemoryLimit(t *testing.T) {
	h := startLimited(t, host.Config{Log: slog.New(slog.DiscardHandler)})
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	c, err := client.Dial(ctx, []string{h.Address()})
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = c.Close() }()
	err = c.CreateSchema(ctx, kv.SchemaSpec{Name: "cache", Store: kv.Memory})
	value := make([]byte, 64<<10)
	for i := 0; err == nil && i < memoryLimitBytes/len(value); i++ {
		_, err = c.Schema("cache").Put(ctx, fmt.Append(nil, i), value)
	}
	if !errors.Is(err, kv.ErrDiskFull) {
		t.Errorf("filling the memory limit ended in %v", err)
	}
}

func TestSizesBeyondTheMemoryLimitGetAWarning(t *testing.T) {
	for _, config := range []host.Config{{}, {CacheBytes: host.DefaultCacheBytes}, {MemoryCapBytes: host.DefaultMemoryCapBytes}} {
		var log bytes.Buffer
		config.Log = slog.New(slog.NewTextHandler(&log, nil))
		if err := startLimited(t, config).Close(); err != nil {
			t.Fatal(err)
		}
		given := config.CacheBytes+config.MemoryCapBytes > 0
		if strings.Contains(log.String(), "does not fit the memory limit") != given {
			t.Errorf("with sizes given (%t), the log is\n%s", given, &log)
		}
	}
}
