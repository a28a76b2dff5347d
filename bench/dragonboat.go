package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/caracal-kv/caracal/cli/ycsb"
)

const busyGroups, idleGroups = 48, 1000

// dragonboat is three hosts of the program in that directory.
type dragonboat struct {
	servers
	addresses []string
}

func (l *lab) startDragonboat(ctx context.Context, binary string, groups int, quiesce bool) (*dragonboat, error) {
	addresses, err := l.addresses(6)
	if err != nil {
		return nil, err
	}
	d, config := &dragonboat{addresses: addresses[:3]}, ycsb.Default
	for i, address := range d.addresses {
		p, err := l.start(binary, "-data", "-http", address, "-peers", strings.Join(addresses[3:], ","),
			fmt.Sprint("-self=", i+1), fmt.Sprint("-groups=", groups), fmt.Sprint("-quiesce=", quiesce),
			fmt.Sprint("-records=", config.Records), fmt.Sprint("-value-bytes=", config.ValueBytes), fmt.Sprint("-callers=", config.Callers))
		if err != nil {
			return nil, err
		}
		d.servers = append(d.servers, p)
	}
	return d, until(ctx, func(ctx context.Context) error {
		leaders, err := d.sum(ctx, "/leaders")
		if err == nil && leaders != int64(groups) {
			err = fmt.Errorf("dragonboat has %d leaders for %d groups", leaders, groups)
		}
		return err
	})
}

// sum calls every host at once, and adds up their answers.
func (d *dragonboat) sum(ctx context.Context, path string) (int64, error) {
	ctx, cancel := context.WithTimeout(ctx, waitLimit)
	defer cancel()
	var total atomic.Int64
	var calls errgroup.Group
	for _, address := range d.addresses {
		calls.Go(func() error {
			request, err := http.NewRequestWithContext(ctx, http.MethodPost, "http://"+address+path, nil)
			if err != nil {
				return err
			}
			reply, err := http.DefaultClient.Do(request)
			if err != nil {
				return err
			}
			body, err := io.ReadAll(reply.Body)
			n, notNumber := strconv.ParseInt(string(body), 10, 64)
			if total.Add(n); notNumber != nil {
				notNumber = fmt.Errorf("dragonboat: %s", body)
			}
			return errors.Join(err, notNumber, reply.Body.Close())
		})
	}
	err := calls.Wait()
	return total.Load(), err
}

type dragonboatReport struct {
	Writes           spread   `json:"writes_per_second"`
	DragonboatWrites spread   `json:"dragonboat_writes_per_second"`
	Idle             idleCost `json:"idle"`
	DragonboatIdle   idleCost `json:"dragonboat_idle"`
}

func (r *dragonboatReport) rows() [][]string {
	row := func(name string, ours, theirs float64) []string {
		return []string{name, number(ours), number(theirs), number(ours / theirs)}
	}
	return [][]string{
		{"", "caracal", "dragonboat", "ratio"},
		{"48 groups: writes a second", r.Writes.String(), r.DragonboatWrites.String(), number(r.Writes.Median / r.DragonboatWrites.Median)},
		row("1,000 idle: % of a core, a host", r.Idle.CorePercent, r.DragonboatIdle.CorePercent),
		row("1,000 idle: MiB, a host", r.Idle.ResidentMiB, r.DragonboatIdle.ResidentMiB),
	}
}

func besideDragonboat(ctx context.Context, l *lab) (report, error) {
	binary, err := l.build(ctx, "dragonboat", ".", "dragonboat")
	if err != nil {
		return nil, err
	}
	r := new(dragonboatReport)
	if err := r.measureWrites(ctx, l, binary); err != nil {
		return nil, err
	}
	return r, r.measureIdle(ctx, l, binary)
}

func (r *dragonboatReport) measureWrites(ctx context.Context, l *lab, binary string) error {
	_, ours, err := l.loadCut(ctx, busyGroups)
	if err != nil {
		return err
	}
	defer ours.kill()
	var f figures
	for range l.rounds {
		if err := ours.run(ctx, l.trials(workload("put"))[0], &f); err != nil {
			return err
		}
		// It is started anew for each round, as it is never quite idle, and its
		// log is never truncated.
		theirs, err := l.startDragonboat(ctx, binary, busyGroups, false)
		if err != nil {
			return err
		}
		start := time.Now()
		writes, err := theirs.sum(ctx, "/write?duration="+l.duration.String())
		rate := float64(writes) / time.Since(start).Seconds()
		if err != nil {
			return errors.Join(err, sleep(ctx, time.Second)) // for the last words of a host that has died
		}
		theirs.kill()
		progress("%-15s %-8s %7.0f op/s", "dragonboat", "put", rate)
		r.DragonboatWrites.add(rate)
	}
	r.Writes = f.OpsPerSecond
	return nil
}

func (r *dragonboatReport) measureIdle(ctx context.Context, l *lab, binary string) error {
	ours, _, err := l.startIdle(ctx, idleGroups)
	if err != nil {
		return err
	}
	if r.Idle, err = l.idleCost(ctx, ours.servers); err != nil {
		return err
	}
	ours.kill()
	progress("making %d groups of dragonboat", idleGroups)
	theirs, err := l.startDragonboat(ctx, binary, idleGroups, true)
	if err != nil {
		return err
	}
	// Its groups go quiet after twenty election timeouts.
	if err := sleep(ctx, 30*time.Second); err != nil {
		return err
	}
	r.DragonboatIdle, err = l.idleCost(ctx, theirs.servers)
	return err
}
