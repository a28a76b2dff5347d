package host

import (
	"cmp"
	"log/slog"
	"net"
	"net/netip"
	"strconv"

	"github.com/caracal-kv/caracal/balancer"
	"github.com/caracal-kv/caracal/internal/env"
	"github.com/caracal-kv/caracal/internal/userinput"
	"github.com/caracal-kv/caracal/kv"
)

// The defaults of a Config.
const (
	DefaultData           = "./caracal-data"
	DefaultListen         = "127.0.0.1:7400"
	DefaultHTTP           = "127.0.0.1:7480"
	DefaultCacheBytes     = 256 << 20
	DefaultMemoryCapBytes = 1 << 30
)

const (
	minCacheBytes     = 4 << 20
	minMemoryCapBytes = 1 << 20
	maxBootstrap      = 10_000
	maxZoneBytes      = 64
)

// Config says how to run a host. The zero value makes a cluster of one.
type Config struct {
	// Data is the host's directory: empty, missing, or used by this host before.
	Data string
	// Listen is the address for clients and other hosts, and HTTP that of the
	// HTTP routes. Port 0 picks a free one.
	Listen, HTTP string
	// Redis is the address for Redis clients, or empty for none. RedisSchema is the one schema
	// that they see, by default kv.DefaultSchema. It need not exist yet.
	Redis, RedisSchema string
	// Advertise is where others reach Listen, if that is not Listen itself.
	Advertise string
	// Certs is a directory with ca.crt, host.crt and host.key, which may be replaced while the host
	// runs. With it every listener uses TLS, and clients need tokens. Give it to all hosts or to none.
	Certs string
	// Insecure allows addresses other than loopback without Certs, though nothing there is
	// encrypted or authenticated.
	Insecure bool

	// Bootstrap makes this host the one that forms a new cluster, once so many
	// hosts, itself included, have come. It has no effect on a member.
	Bootstrap int
	// Join holds the address of the bootstrap server, or those of any members.
	Join []string

	// TrustCopy lets the host start on a directory that has been refused as an older
	// copy, to recover from when all else is lost. The host still stops if it meets
	// a host that has seen a later state of the directory.
	TrustCopy bool

	// Zone names what fails together with this host. A partition's replicas
	// lie in different zones where there are enough.
	Zone string
	// CapacityBytes is how much data the host offers to hold: by default, the
	// size of the file system under Data.
	CapacityBytes int64
	// CacheBytes is the storage engine's memory: by default DefaultCacheBytes, or less if the
	// memory limit of the container or machine has no room for that.
	CacheBytes int64
	// MemoryCapBytes caps what the host holds of schemas in memory: by default
	// DefaultMemoryCapBytes, or less in the same way.
	MemoryCapBytes int64

	// Policies replaces the balancer's. Give every host the same.
	Policies balancer.Policies

	// Build names this program in the cluster's status; by default it is the version of
	// Caracal's module.
	Build string

	// Log gets the host's log; by default slog.Default.
	Log *slog.Logger
	// Env replaces the machine in Caracal's own tests. Leave it nil.
	Env *env.Env
}

// resolve checks c and fills in its defaults, except the sizes that depend on the memory limit.
func (c Config) resolve() (Config, error) {
	c.Data = cmp.Or(c.Data, DefaultData)
	c.Listen = cmp.Or(c.Listen, DefaultListen)
	c.HTTP = cmp.Or(c.HTTP, DefaultHTTP)
	c.RedisSchema = cmp.Or(c.RedisSchema, kv.DefaultSchema)
	c.Build = cmp.Or(c.Build, moduleVersion())
	c.Log = cmp.Or(c.Log, slog.Default())
	c.Env = cmp.Or(c.Env, env.Real())
	if c.Bootstrap == 0 && len(c.Join) == 0 {
		c.Bootstrap = 1
	}
	switch {
	case c.Bootstrap < 0 || c.Bootstrap > maxBootstrap:
		return c, kv.ErrInvalid.Withf("--bootstrap cannot be %d: give the number of hosts, from 1 to %d", c.Bootstrap, maxBootstrap)
	case c.Bootstrap > 0 && len(c.Join) > 0:
		return c, kv.ErrInvalid.Withf("--bootstrap and --join exclude each other: give --bootstrap to one host and --join to the others")
	case c.Insecure && c.Certs != "":
		return c, kv.ErrInvalid.Withf("--certs and --insecure exclude each other: leave out --insecure")
	case c.CacheBytes != 0 && c.CacheBytes < minCacheBytes:
		return c, kv.ErrInvalid.Withf("--cache is too small: give at least 4MiB")
	case c.MemoryCapBytes != 0 && c.MemoryCapBytes < minMemoryCapBytes:
		return c, kv.ErrInvalid.Withf("--memory is too small: give at least 1MiB")
	case c.CapacityBytes < 0:
		return c, kv.ErrInvalid.Withf("--capacity cannot be negative: give a size such as 500GiB")
	case len(c.Zone) > maxZoneBytes:
		return c, kv.ErrInvalid.Withf("--zone is too long: use at most %d bytes", maxZoneBytes)
	}
	if err := userinput.CheckNewPath(c.Data, "give --data a directory on this machine"); err != nil {
		return c, err
	}
	if err := kv.CheckName(c.RedisSchema); err != nil {
		return c, kv.ErrInvalid.Withf("--redis-schema: %v", err)
	}
	return c, c.checkAddresses()
}

func (c Config) checkAddresses() error {
	type flagged struct{ flag, address string }
	addresses := []flagged{{"--listen", c.Listen}, {"--http", c.HTTP}}
	if c.Redis != "" {
		addresses = append(addresses, flagged{"--redis", c.Redis})
	}
	listeners := len(addresses)
	if c.Advertise != "" {
		addresses = append(addresses, flagged{"--advertise", c.Advertise})
	}
	for _, address := range c.Join {
		addresses = append(addresses, flagged{"--join", address})
	}
	loopbackOnly := !c.Insecure && c.Certs == ""
	for i, a := range addresses {
		name, port, err := net.SplitHostPort(a.address)
		if err == nil {
			_, err = strconv.ParseUint(port, 10, 16)
		}
		if err != nil {
			return kv.ErrInvalid.Withf("%s %.80q is not an address: give a host and a port, such as 127.0.0.1:7400", a.flag, a.address)
		}
		isListener := i < listeners
		if isListener && loopbackOnly && !isLoopback(name) {
			return kv.ErrInvalid.Withf("%s %q would let anyone who can reach it read and write, unencrypted: use a loopback address, or pass --certs, or --insecure on a network that you trust", a.flag, a.address)
		}
	}
	if name, _, _ := net.SplitHostPort(cmp.Or(c.Advertise, c.Listen)); isWildcard(name) {
		return kv.ErrInvalid.Withf("others cannot reach this host at %q: pass --advertise with an address of this machine", cmp.Or(c.Advertise, c.Listen))
	}
	return nil
}

func isLoopback(name string) bool {
	ip, err := netip.ParseAddr(name)
	return name == "localhost" || err == nil && ip.IsLoopback()
}

func isWildcard(name string) bool {
	ip, err := netip.ParseAddr(name)
	return name == "" || err == nil && ip.IsUnspecified()
}
