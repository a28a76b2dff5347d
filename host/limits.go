package host

import (
	"context"
	"net"
	"time"

	"github.com/dustin/go-humanize"
	"golang.org/x/time/rate"

	"github.com/caracal-kv/caracal/host/internal/metrics"
	"github.com/caracal-kv/caracal/host/internal/redisapi"
	"github.com/caracal-kv/caracal/internal/conns"
	"github.com/caracal-kv/caracal/internal/env"
	"github.com/caracal-kv/caracal/internal/limits"
	"github.com/caracal-kv/caracal/internal/store"
)

// takeShare gives the host its part of the process's files and memory, and sizes its cache and its
// memory store to fit.
func (h *Host) takeShare() (err error) {
	machine := *h.config.Env
	if machine.Process == nil {
		machine.Process = limits.Unlimited()
	}
	given := limits.Sizes{CacheBytes: h.config.CacheBytes, StoreBytes: h.config.MemoryCapBytes}
	h.share, err = machine.Process.Join(given, limits.Sizes{CacheBytes: DefaultCacheBytes, StoreBytes: DefaultMemoryCapBytes})
	if err != nil {
		return err
	}
	machine.Network = limitedNetwork{machine.Network, h.share.Connections}
	h.config.Env = &machine
	h.config.CacheBytes = h.share.Memory.CacheBytes
	h.config.MemoryCapBytes = h.share.Memory.StoreBytes
	h.memory = store.OpenMemory(h.config.MemoryCapBytes)
	if given.StoreBytes == 0 {
		h.share.ShareStoreRoom(func() int64 {
			bytes, _ := h.memory.Held()
			return bytes
		})
	}
	return nil
}

func (h *Host) memoryFull() bool { return h.memory.Full() || h.share.StoreRoomFull() }

// logLimits says where the process's limits allow less than the documented numbers.
func (h *Host) logLimits() {
	log := h.config.Log
	memory := h.share.Memory
	size := func(bytes int64) string { return humanize.IBytes(uint64(bytes)) }
	sized := log.With("limit", size(h.share.Limits.MemoryBytes), "cache", size(memory.CacheBytes), "memory", size(memory.StoreBytes))
	switch {
	case !memory.Fits():
		sized.Warn("the host does not fit the memory limit, and may be killed as it fills: lower --cache and --memory, or raise the limit",
			"needs", size(memory.NeededBytes()))
	case memory.Shrunk():
		sized.Info("sized the host to the memory limit")
	}

	wanted := 2 * conns.MaxListenerClients
	if h.config.Redis != "" {
		wanted += conns.MaxListenerClients
	}
	clients := h.share.Connections.MaxClients()
	switch {
	case clients >= wanted:
	case h.config.Env.Process.ShortOfFiles():
		log.Warn("the limit on open files allows fewer clients than usual: raise it with `ulimit -n` or systemd's LimitNOFILE",
			"limit", h.share.Limits.OpenFiles, "advised", limits.AdvisedOpenFiles, "clients", clients, "usual", wanted)
	default:
		log.Info("the memory limit allows fewer clients than usual", "clients", clients, "usual", wanted)
	}
}

// limitConnections counts a port's connections against the process's limit, and reports the
// connections that are refused or evicted.
func (h *Host) limitConnections(port net.Listener, name metrics.Listener) net.Listener {
	report := func(count func(metrics.Listener), message string) func() {
		sometimes := &rate.Sometimes{Interval: time.Minute}
		return func() {
			count(name)
			sometimes.Do(func() { h.config.Log.Warn(message, "listener", name, "open_files_limit", h.share.Limits.OpenFiles) })
		}
	}
	options := conns.ListenerOptions{
		Refused: report(h.metrics.Refused, "refusing connections for want of room: use fewer, or raise the limits on open files and memory"),
		Evicted: report(h.metrics.Evicted, "closing idle connections to make room: use fewer, or raise the limits on open files and memory"),
	}
	if name == metrics.RedisListener && h.certs == nil {
		options.Farewell = redisapi.TooManyClients
	}
	return h.share.Connections.Listen(port, options)
}

// limitedNetwork is a network whose dials count against the process's limit on connections.
type limitedNetwork struct {
	env.Network
	table *conns.Table
}

func (c limitedNetwork) Dial(ctx context.Context, address string) (net.Conn, error) {
	return c.table.Dial(func() (net.Conn, error) { return c.Network.Dial(ctx, address) })
}
