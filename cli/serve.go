package cli

import (
	"context"
	"log/slog"
	"math"
	"time"

	"github.com/spf13/cobra"

	"github.com/caracal-kv/caracal/host"
	"github.com/caracal-kv/caracal/internal/limits"
	"github.com/caracal-kv/caracal/kv"
)

// handoverTime is how long a stopping host may take to pass its leadership on.
const handoverTime = 5 * time.Second

func newServe(std *streams) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Run one host",
		Long: `Run one host. Alone on an empty directory it makes a cluster of one.

For a larger cluster give one host --bootstrap and the others --join, in any
order. A restart takes the same flags. SIGTERM hands leadership over, then exits.`,
		Example: `  caracal serve
  caracal serve --data a --bootstrap 3
  caracal serve --data b --listen 127.0.0.1:7401 --http 127.0.0.1:7481 --join 127.0.0.1:7400`,
		Args: asInUse,
	}
	cfg := host.Config{Data: host.DefaultData, Listen: host.DefaultListen, HTTP: host.DefaultHTTP, Build: programVersion()}
	level := slog.LevelInfo
	flags := cmd.Flags()
	addDataFlag(cmd, &cfg.Data, "the host's directory")
	flags.Var(addressValue(&cfg.Listen), "listen", "where clients and other hosts connect")
	flags.Var(addressValue(&cfg.HTTP), "http", "where HTTP is served")
	addRedisFlags(cmd, &cfg.Redis, &cfg.RedisSchema, "where Redis clients connect (default: nowhere)")
	flags.Var(addressValue(&cfg.Advertise), "advertise", "where others reach this host, if not at --listen")
	flags.Var(numberValue(&cfg.Bootstrap, 1, math.MaxInt), "bootstrap", "form a new cluster once so many hosts, this one included, have come")
	flags.Var(addressesValue(&cfg.Join), "join", "the bootstrap server, or any hosts of a running cluster")
	flags.StringVar(&cfg.Zone, "zone", "", "what fails together with this host, such as a rack")
	flags.Var(sizeValue(&cfg.CapacityBytes), "capacity", "how much data to hold (default: the size of the file system)")
	flags.Var(sizeValue(&cfg.CacheBytes), "cache", "memory for the storage engine; if unset, fitted to the memory limit (default "+flagSize(host.DefaultCacheBytes)+")")
	flags.Var(sizeValue(&cfg.MemoryCapBytes), "memory", "the cap on what is held of schemas in memory; if unset, fitted to the memory limit (default "+flagSize(host.DefaultMemoryCapBytes)+")")
	flags.Var(directoryValue(&cfg.Certs), "certs", "a directory with ca.crt, host.crt and host.key: use TLS, and ask clients for tokens")
	flags.BoolVar(&cfg.Insecure, "insecure", false, "allow addresses other than loopback, unencrypted and open to anyone")
	flags.BoolVar(&cfg.TrustCopy, "trust-copy", false, "start on a directory that was refused as an older copy, to recover from it alone")
	flags.Var(levelValue(&level), "log-level", "the least that is logged: debug, info, warn or error")
	logJSON := flags.Bool("log-json", false, "log a JSON object a line")
	exclude(cmd, "bootstrap", "join")
	exclude(cmd, "certs", "insecure")

	cmd.RunE = func(*cobra.Command, []string) error {
		cfg.Log = std.hostLog(level, *logJSON)
		return serve(cfg)
	}
	return cmd
}

func addDataFlag(cmd *cobra.Command, path *string, usage string) {
	cmd.Flags().Var(directoryValue(path), "data", usage)
	annotate(cmd.Flags().Lookup("data"), cobra.BashCompSubdirsInDir, ".")
}

func addRedisFlags(cmd *cobra.Command, address, schema *string, usage string) {
	cmd.Flags().Var(addressValue(address), "redis", usage)
	cmd.Flags().StringVar(schema, "redis-schema", kv.DefaultSchema, "the schema that Redis clients see")
}

func serve(cfg host.Config) error {
	onHangup(func() { cfg.Log.Info("ignored SIGHUP: the host carries on, and stops at SIGTERM") })
	given := limits.Sizes{CacheBytes: cfg.CacheBytes, StoreBytes: cfg.MemoryCapBytes}
	planMemory(1, given, limits.Sizes{CacheBytes: host.DefaultCacheBytes, StoreBytes: host.DefaultMemoryCapBytes}, cfg.Log)
	return untilSignal(func(signalled context.Context) error {
		h, err := host.Start(cfg)
		if err != nil {
			return err
		}
		select {
		case <-h.Done():
			cause := h.Err()
			_ = h.Close() // can only repeat the cause, or follow from it
			return fault("the host", cause)
		case <-signalled.Done():
			ctx, cancel := context.WithTimeout(context.Background(), handoverTime)
			defer cancel()
			return h.Shutdown(ctx)
		}
	})
}
