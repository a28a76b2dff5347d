package cli

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"os/signal"
	"sync"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/caracal-kv/caracal/host"
	"github.com/caracal-kv/caracal/internal/limits"
	"github.com/caracal-kv/caracal/kv"
)

const (
	defaultDevHosts   = 3
	maxDevHosts       = 64
	devCacheBytes     = 64 << 20
	devMemoryCapBytes = 256 << 20
	// devUsualClients is what one port admits where files are plenty.
	devUsualClients = 4096
	// slowStart is how long dev waits for health before it says why it is silent.
	slowStart = 15 * time.Second
)

// dev is a cluster in one process.
type dev struct {
	*streams
	data               string
	listen, http       string
	redis, redisSchema string
	level              slog.LevelVar
	hosts              []devHost
}

type devHost struct {
	*host.Host
	name string
}

func newDev(std *streams) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "dev",
		Short: "Run a local cluster in one process",
		Long:  "Run a local cluster in one process. It keeps its data across restarts.",
		Example: `  caracal dev
  caracal dev --hosts 5 --data /tmp/five`,
		Args: asInUse,
	}
	d := &dev{streams: std, data: host.DefaultData, listen: host.DefaultListen, http: host.DefaultHTTP}
	var wanted int
	cmd.Flags().Var(numberValue(&wanted, 1, maxDevHosts), "hosts", "how many hosts to run (default 3, or as many as --data has)")
	addDataFlag(cmd, &d.data, "the directory that holds one for each host")
	cmd.Flags().Var(addressValue(&d.listen), "listen", "the first host's address; the others take the next ports")
	cmd.Flags().Var(addressValue(&d.http), "http", "the first host's HTTP address; the others take the next ports")
	addRedisFlags(cmd, &d.redis, &d.redisSchema, "the first host's address for Redis clients; the others take the next ports (default: none)")
	cmd.RunE = func(*cobra.Command, []string) error {
		configs, err := d.plan(wanted)
		if err != nil {
			return err
		}
		return untilSignal(func(signalled context.Context) error {
			signalled = d.untilHangup(signalled)
			err := d.start(configs)
			if err == nil {
				d.warnOfFewFiles()
				err = d.run(signalled)
			}
			return cmp.Or(err, d.close())
		})
	}
	return cmd
}

// plan checks the flags against the directory, and changes nothing.
func (d *dev) plan(wanted int) ([]host.Config, error) {
	existing, err := countDevHosts(d.data)
	if err != nil {
		return nil, err
	}
	count := cmp.Or(wanted, existing, defaultDevHosts)
	if count < existing {
		return nil, kv.ErrInvalid.Withf("%s holds a cluster of %d hosts, and --hosts %d would leave out some of its data: leave out --hosts, or use another --data", d.data, existing, count)
	}
	listen, http, err := devAddresses(d.listen, d.http, count)
	if err != nil {
		return nil, err
	}
	redis, err := devRedisAddresses(d.redis, listen, http)
	if err != nil {
		return nil, err
	}
	log := d.hostLog(&d.level, false)
	memory := planMemory(count, limits.Sizes{}, limits.Sizes{CacheBytes: devCacheBytes, StoreBytes: devMemoryCapBytes}, log)
	if !memory.Fits() {
		d.note("The memory limit is too low for %d hosts, so the process may be killed under load: raise the limit, or use fewer --hosts.\n", count)
	}
	// While hosts start or stop, each would warn that the others do not answer.
	d.level.Set(slog.LevelError)
	configs := make([]host.Config, count)
	for i := range configs {
		configs[i] = host.Config{
			Data: devHostDirectory(d.data, i), Listen: listen[i], HTTP: http[i], Redis: redis[i], RedisSchema: d.redisSchema,
			CacheBytes: memory.CacheBytes, MemoryCapBytes: memory.StoreBytes, Log: log.With("dir", devHostName(i)),
		}
	}
	return configs, nil
}

// untilHangup returns a context that SIGHUP ends too. dev belongs to its terminal, and would
// keep its ports unseen if it outlived that. Under nohup, which ignores the signal, it carries on.
func (d *dev) untilHangup(signalled context.Context) context.Context {
	if signal.Ignored(syscall.SIGHUP) {
		return signalled
	}
	ctx, stop := context.WithCancel(signalled)
	onHangup(func() {
		d.note("Stopping at SIGHUP. To outlive the terminal, start with nohup.\n")
		stop()
	})
	return ctx
}

func (d *dev) start(configs []host.Config) error {
	for i, cfg := range configs {
		if len(d.hosts) == 0 {
			cfg.Bootstrap = len(configs)
		} else {
			cfg.Join = []string{d.hosts[0].Address()}
		}
		h, err := host.Start(cfg)
		if wasRemoved(err) && (len(d.hosts) > 0 || i+1 < len(configs)) {
			d.noteRemoved(devHostName(i))
			continue
		}
		if err != nil {
			return err
		}
		d.hosts = append(d.hosts, devHost{h, devHostName(i)})
		if i == 0 {
			// From here on, a start that is cut short must not pass for a smaller cluster.
			if err := makeDevDirectories(d.data, len(configs)); err != nil {
				return err
			}
		}
	}
	return nil
}

// warnOfFewFiles stands in for the hosts' own warnings, which are not shown while they start.
func (d *dev) warnOfFewFiles() {
	process := limits.This()
	if clients := process.MaxClients(); clients < devUsualClients && process.ShortOfFiles() {
		d.note("The limit on open files leaves room for only %d clients. For more, raise it with `ulimit -n %d`.\n", clients, limits.AdvisedOpenFiles)
	}
}

// run greets once the cluster is healthy, and returns at a signal or a fault.
func (d *dev) run(signalled context.Context) error {
	ctx, stop := context.WithCancelCause(signalled)
	defer stop(nil)
	context.AfterFunc(ctx, beginExit)
	for _, h := range d.hosts {
		go func() {
			select {
			case <-h.Done():
				if wasRemoved(h.Err()) {
					_ = h.Close() // d.close gets the same result
					d.noteRemoved(h.name)
					return
				}
				stop(fault(h.name, h.Err()))
			case <-ctx.Done():
			}
		}()
	}
	if d.becomesHealthy(ctx) {
		d.level.Set(slog.LevelWarn)
		err := d.greet()
		if errors.Is(err, errNotRead) {
			d.out = newStdout() // forgets the error, as a greeting that nobody reads is no failure
		} else if err != nil && !errors.Is(err, errReaderGone) {
			return err
		}
	}
	<-ctx.Done()
	if signalled.Err() != nil {
		return nil
	}
	return context.Cause(ctx)
}

func (d *dev) noteRemoved(name string) {
	d.note("%s has been removed from the cluster, which goes on without it.\n", name)
}

func (d *dev) becomesHealthy(ctx context.Context) bool {
	first := d.hosts[0].Address()
	slow := time.AfterFunc(slowStart, func() {
		d.level.Set(slog.LevelWarn)
		d.note("Still waiting for the cluster to be healthy: see `caracal status --addr %s`.\n", first)
	})
	defer slow.Stop()
	r := &remote{timeout: defaultTimeout}
	for _, h := range d.hosts {
		select {
		case <-h.Joined():
			r.addresses = append(r.addresses, h.Address())
		case <-h.Done():
		case <-ctx.Done():
			return false
		}
	}
	last, _ := r.pollUntilHealthy(ctx, func(kv.Status) {})
	return last != nil && last.Healthy
}

func (d *dev) close() error {
	d.level.Set(slog.LevelError)
	failures := make([]error, len(d.hosts))
	var closing sync.WaitGroup
	for i, h := range d.hosts {
		closing.Go(func() { failures[i] = h.Close() })
	}
	closing.Wait()
	return cmp.Or(failures...)
}
