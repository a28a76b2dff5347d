// Command bench measures Caracal beside etcd, Redis and dragonboat, and against itself at
// other sizes. It is a module of its own, so that they stay out of Caracal's go.mod.
// It runs on Linux, from its own directory:
//
//	go run -C bench . compare
//
// docs/performance.md has the method and the figures.
package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"syscall"
	"time"

	"go.etcd.io/etcd/server/v3/etcdmain"

	"github.com/caracal-kv/caracal/cli/ycsb"
)

const usage = `usage: go run -C bench . COMMAND [FLAGS]

  compare     throughput and latency with 3 and 300 partitions, beside etcd
  latency     latency against offered load, beside etcd
  gateways    HTTP beside the Go client, and the Redis gateway beside redis-server
  neighbours  small puts beside writers of 8 MiB values in another schema
  partitions  300 busy partitions against 3, without etcd
  records     ten times the records, with the same cache
  idle        the cost of 100,000 idle partitions, and a restart
  rebuild     latency while a lost host is rebuilt
  protocols   each replication protocol, and the pause when a host is killed
  txn         two-key transactions beside etcd, and 64 callers on one key
  dragonboat  writes over 48 groups, and 1,000 idle ones, beside dragonboat
  profile     the hosts' CPU profile under a mix of loads, for cmd/caracal/default.pgo
`

// report is what a command has found. It is also printed as JSON.
type report interface{ rows() [][]string }

type command struct {
	run func(context.Context, *lab) (report, error)
	// workloads is the default of --workloads, and empty for a command that ignores that flag.
	workloads string
}

const usualWorkloads = "A,B,C,E,put"

var commands = map[string]command{
	"compare":    {compare, usualWorkloads},
	"latency":    {latencyCurves, "A"},
	"gateways":   {compareGateways, "C,put"},
	"neighbours": {run: besideLargeValues},
	"partitions": {manyPartitions, usualWorkloads},
	"records":    {run: manyRecords},
	"idle":       {run: idle},
	"rebuild":    {run: rebuild},
	"protocols":  {compareProtocols, usualWorkloads},
	"txn":        {run: compareTransactions},
	"dragonboat": {run: besideDragonboat},
	"profile":    {profile, usualWorkloads + ",txn"},
}

func main() {
	if len(os.Args) > 1 && os.Args[1] == etcdCommand {
		etcdmain.Main(os.Args[1:])
		return
	}
	if len(os.Args) < 2 || commands[os.Args[1]].run == nil {
		fmt.Fprint(os.Stderr, usage)
		os.Exit(2)
	}
	if err := run(os.Args[1], os.Args[2:]); err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run(name string, args []string) error {
	l, err := parseFlags(name, args)
	if err != nil {
		return err
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	defer l.close()
	if err := l.open(ctx); err != nil {
		return err
	}
	found, err := commands[name].run(ctx, l)
	if err != nil {
		return fmt.Errorf("%w%s", err, l.lastWords())
	}
	if l.asJSON {
		return json.NewEncoder(os.Stdout).Encode(found)
	}
	return printTable(found.rows())
}

func parseFlags(name string, args []string) (*lab, error) {
	l := new(lab)
	flags := flag.NewFlagSet(name, flag.ExitOnError)
	quick := flags.Bool("quick", false, "3 rounds of 3 s, not 5 of 8 s")
	flags.IntVar(&l.rounds, "rounds", 0, "how often to repeat each run, in place of 5 or 3")
	flags.DurationVar(&l.duration, "duration", 0, "how long a run lasts, in place of 8s or 3s")
	flags.BoolVar(&l.asJSON, "json", false, "print JSON")
	workloads := flags.String("workloads", cmp.Or(commands[name].workloads, usualWorkloads),
		"for compare, latency, gateways, partitions, protocols and profile, which to run")
	flags.StringVar(&l.parent, "dir", os.TempDir(), "where the servers keep their data; it must be on a real disk")
	flags.StringVar(&l.binary, "caracal", "", "the binary to measure (default: built from the directory above, as a release is)")
	flags.StringVar(&l.plot, "plot", "", "for compare, latency and rebuild, an SVG file to draw")
	flags.IntVar(&l.idlePartitions, "partitions", 100_000, "for idle, how many partitions to make")
	flags.StringVar(&l.profile, "out", "", "for profile, the file to write")
	_ = flags.Parse(args) // it exits on an error

	if *quick {
		l.rounds = cmp.Or(l.rounds, 3)
		l.duration = cmp.Or(l.duration, 3*time.Second)
	}
	l.rounds = cmp.Or(l.rounds, 5)
	l.duration = cmp.Or(l.duration, 8*time.Second)
	var known bool
	l.workloads, known = ycsb.Named(*workloads)
	switch {
	case !known || flags.NArg() > 0:
		return nil, errors.New("give only flags, and as --workloads some of A to F, put and txn")
	case l.rounds < 1 || l.idlePartitions < 1 || l.duration < time.Second:
		return nil, errors.New("--rounds and --partitions must be at least 1, and --duration at least 1s")
	case name == "profile" && l.profile == "":
		return nil, errors.New("name the file to write, as in --out ../cmd/caracal/default.pgo")
	case name == "latency" && len(l.workloads) != 1:
		return nil, errors.New("latency measures one workload at a time: name only one in --workloads")
	}
	return l, nil
}
