// Command bench measures Caracal beside etcd and dragonboat, and against itself at
// other sizes. It is a module of its own, so that they stay out of Caracal's go.mod.
// It runs on Linux, from its own directory:
//
//	go run -C bench . compare
//
// docs/performance.md has the method and the figures.
package main

import (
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

  compare     throughput and latency beside etcd
  partitions  300 busy partitions against 3
  records     ten times the records, with the same cache
  idle        the cost of 10,000 idle partitions, and a restart
  rebuild     latency while a lost host is rebuilt
  protocols   each replication protocol, and the pause when a host is killed
  txn         two-key transactions beside etcd, and 64 callers on one key
  dragonboat  writes over 48 groups, and 1,000 idle ones, beside dragonboat
`

// report is what a command has found. It is also printed as JSON.
type report interface{ rows() [][]string }

var commands = map[string]func(context.Context, *lab) (report, error){
	"compare": compare, "partitions": manyPartitions, "records": manyRecords, "idle": idle, "rebuild": rebuild, "dragonboat": besideDragonboat,
	"protocols": compareProtocols, "txn": compareTransactions,
}

func main() {
	if len(os.Args) > 1 && os.Args[1] == etcdCommand {
		etcdmain.Main(os.Args[1:])
		return
	}
	if len(os.Args) < 2 || commands[os.Args[1]] == nil {
		fmt.Fprint(os.Stderr, usage)
		os.Exit(2)
	}
	if err := run(os.Args[1], os.Args[2:]); err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run(command string, args []string) error {
	l := &lab{rounds: 5, duration: 8 * time.Second}
	flags := flag.NewFlagSet(command, flag.ExitOnError)
	quick := flags.Bool("quick", false, "3 rounds of 3 s, not 5 of 8 s")
	asJSON := flags.Bool("json", false, "print JSON")
	only := flags.String("workloads", "A,B,C,E,put", "for compare, partitions and protocols, which to run")
	parent := flags.String("dir", os.TempDir(), "where the servers keep their data; it must be on a real disk")
	flags.StringVar(&l.binary, "caracal", "", "the binary to measure (default: built from the directory above)")
	flags.StringVar(&l.plot, "plot", "", "for compare and rebuild, an SVG file to draw")
	_ = flags.Parse(args) // it exits on an error
	var known bool
	if l.workloads, known = ycsb.Named(*only); !known || flags.NArg() > 0 {
		return errors.New("give only flags, and as --workloads some of A to F, put and txn")
	}
	if *quick {
		l.rounds, l.duration = 3, 3*time.Second
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	defer l.close()
	if err := l.open(ctx, *parent); err != nil {
		return err
	}
	found, err := commands[command](ctx, l)
	if err != nil {
		return fmt.Errorf("%w%s", err, l.lastWords())
	}
	if *asJSON {
		return json.NewEncoder(os.Stdout).Encode(found)
	}
	return printTable(found.rows())
}
