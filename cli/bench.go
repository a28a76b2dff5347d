package cli

import (
	"cmp"
	"context"
	"crypto/rand"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/caracal-kv/caracal/cli/ycsb"
	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
)

const (
	progressInterval = 250 * time.Millisecond
	maxBenchRecords  = 1_000_000_000
	maxBenchCallers  = 10_000
)

type bench struct {
	*remote
	config     ycsb.Config
	workloads  []ycsb.Workload
	duration   time.Duration
	partitions int
	schema     string
	rules      kv.Rules
}

func newBench(std *streams) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "bench",
		Short: "Measure a cluster with the YCSB workloads",
		Long: `Load records into a scratch schema, run workloads on them, and drop the schema.

  A  50% reads, 50% updates     D    95% reads of the latest, 5% inserts
  B  95% reads, 5% updates      E    95% scans of 1 to 100, 5% inserts
  C  reads only                 F    50% reads, 50% read then update
                                put  updates only
                                txn  transactions that update two records

It takes all that the cluster can give, so other clients will wait longer.
What is read is checked, and the first error ends it.`,
		Example: `  caracal bench
  caracal bench --workload A,C,put --keys zipf --duration 30s
  caracal bench --workload C --callers 1`,
		Args: asInUse,
	}
	b := &bench{remote: newRemote(std, cmd), config: ycsb.Default, workloads: ycsb.Workloads[:1], duration: 10 * time.Second, partitions: 1}
	flags := cmd.Flags()
	flags.Var(&checked{"names", "A", "give some of A, B, C, D, E, F, put and txn, with commas between", func(text string) (ok bool) {
		b.workloads, ok = ycsb.Named(text)
		return ok
	}}, "workload", "the workloads, with commas between")
	flags.Var(&checked{"name", "uniform", "give uniform or zipf", func(text string) bool {
		b.config.Zipf = text == "zipf"
		return b.config.Zipf || text == "uniform"
	}}, "keys", "how keys are chosen: uniform or zipf")
	flags.Var(durationValue(&b.duration), "duration", "how long each workload runs")
	flags.Var(numberValue(&b.config.Records, 1, maxBenchRecords), "records", "how many records to load")
	flags.Var(numberValue(&b.config.ValueBytes, ycsb.LeastValueBytes, kv.MaxValueBytes), "value-bytes", "the size of a value")
	flags.Var(numberValue(&b.config.Callers, 1, maxBenchCallers), "callers", "how many operations are under way at once")
	flags.Var(numberValue(&b.partitions, 1, kv.MaxInitialPartitions), "partitions", "how many partitions the scratch schema starts with")
	flags.StringVar(&b.schema, "schema", "", "use this schema instead, which must have no key that begins with "+ycsb.Prefix)
	addRulesFlags(cmd, &b.rules)
	exclude(cmd, "schema", "partitions", "replication", "read-quorum", "write-quorum", "conflicts", "acks")
	cmd.RunE = func(*cobra.Command, []string) error {
		return untilSignal(func(signalled context.Context) error {
			return b.call(func(ctx *idleContext, c *client.Client) error { return b.run(signalled, ctx, c) })
		})
	}
	return cmd
}

func (b *bench) run(signalled context.Context, ctx *idleContext, c *client.Client) error {
	schema, clean, err := b.prepare(ctx, c)
	if err != nil {
		return err
	}
	release := context.AfterFunc(signalled, ctx.end)
	results, err := b.measure(ctx, ycsb.New(ycsb.Schema{Schema: schema}, b.config))
	if !release() {
		err = fmt.Errorf("stopped by a signal, after %d of %d workloads", max(len(results)-1, 0), len(b.workloads))
	}
	if len(results) > 0 {
		err = cmp.Or(err, b.print(results), b.flush())
	}
	// The run may have ended because it made no progress within the timeout.
	cleaning := newIdleContext(longWorkFactor * b.timeout)
	defer cleaning.end()
	return cmp.Or(err, clean(cleaning))
}

// prepare returns the schema to use, and what takes the records out again.
func (b *bench) prepare(ctx *idleContext, c *client.Client) (*client.Schema, func(context.Context) error, error) {
	if b.schema == "" {
		name := "bench-" + strings.ToLower(rand.Text()[:8])
		ctx.allowLongWork()
		err := c.CreateSchema(ctx, kv.SchemaSpec{Name: name, Rules: b.rules, SplitAt: ycsb.Boundaries(b.partitions)})
		return c.Schema(name), func(ctx context.Context) error {
			return leftBehind(c.DropSchema(ctx, name), "schema drop "+name)
		}, err
	}
	schema := c.Schema(b.schema)
	keys := kv.Prefix([]byte(ycsb.Prefix))
	for _, err := range schema.Scan(ctx, keys, client.Limit(1), client.KeysOnly()) {
		return nil, nil, cmp.Or[error](err, kv.ErrInvalid.Withf(
			"schema %q has keys that begin with %q, which the benchmark would delete: leave out --schema", b.schema, ycsb.Prefix))
	}
	return schema, func(ctx context.Context) error {
		return leftBehind(schema.DeleteRange(ctx, keys), "del --schema "+b.schema+" --prefix "+ycsb.Prefix)
	}, nil
}

func leftBehind(err error, command string) error {
	if err != nil {
		return fmt.Errorf("the records are left behind: %w: remove them with `caracal %s`", err, command)
	}
	return nil
}

// measure returns the results so far even with an error.
func (b *bench) measure(ctx *idleContext, run *ycsb.Bench) (results []ycsb.Result, err error) {
	one := func(name string, work func() (ycsb.Result, error)) {
		defer b.follow(ctx, run, name)()
		var result ycsb.Result
		result, err = work()
		if err == nil {
			results = append(results, result)
		}
	}
	one(fmt.Sprintf("loading %d records", b.config.Records), func() (ycsb.Result, error) { return run.Load(ctx) })
	for _, w := range b.workloads {
		if err == nil {
			one(fmt.Sprintf("workload %s for %v", w.Name, b.duration), func() (ycsb.Result, error) { return run.Run(ctx, w, b.duration) })
		}
	}
	return results, err
}

// follow shows progress, and renews ctx for as long as there is any.
func (b *bench) follow(ctx *idleContext, run *ycsb.Bench, name string) (stop func()) {
	ctx.renew()
	stopped := make(chan struct{})
	start := time.Now()
	var following sync.WaitGroup
	following.Go(func() {
		defer b.progress("")
		ticker := time.NewTicker(min(progressInterval, b.timeout/2+1))
		defer ticker.Stop()
		for last := int64(0); ; {
			select {
			case <-stopped:
				return
			case <-ticker.C:
			}
			if done := run.Done(); done != last {
				last = done
				ctx.renew()
			}
			elapsed := time.Since(start).Seconds()
			b.progress(fmt.Sprintf("%s: %d operations in %.0f s, %.0f a second", name, last, elapsed, float64(last)/elapsed))
		}
	})
	return func() {
		close(stopped)
		following.Wait()
	}
}

func (b *bench) print(results []ycsb.Result) error {
	if b.json {
		return printJSON(b.streams, results)
	}
	rows := [][]string{{"WORKLOAD", "KIND", "OPS", "OPS/S", "P50", "P99", "P99.9", "MAX"}}
	for _, r := range results {
		kinds := r.Kinds
		if len(kinds) != 1 {
			kinds = append([]ycsb.KindResult{{Kind: "all", Latency: r.Latency}}, kinds...)
		}
		for _, k := range kinds {
			row := []string{r.Workload, k.Kind, fmt.Sprint(k.Ops), fmt.Sprintf("%.0f", float64(k.Ops)/r.Seconds)}
			for _, milliseconds := range []float64{k.P50, k.P99, k.P999, k.Max} {
				row = append(row, fmt.Sprintf("%.2fms", milliseconds))
			}
			rows = append(rows, row)
		}
	}
	return b.table(rows)
}
