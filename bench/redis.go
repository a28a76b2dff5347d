package main

import (
	"bufio"
	"bytes"
	"context"
	"encoding/csv"
	"fmt"
	"net"
	"os/exec"
	"slices"
	"strconv"
	"time"

	"github.com/caracal-kv/caracal/cli/ycsb"
	"github.com/caracal-kv/caracal/kv"
)

// What redis-benchmark is given as -r, -d and -c.
const redisKeys, redisValueBytes, redisClients = 100_000, 100, 50

// redisTrial is one test of redis-benchmark, with so many commands in each pipeline.
type redisTrial struct {
	command  string
	pipeline int
}

// redisStages has the pipelines first, because single commands make the balancer split the keys.
var redisStages = [][]redisTrial{{{"SET", 16}, {"GET", 16}}, {{"SET", 1}, {"GET", 1}}}

func (t redisTrial) String() string { return fmt.Sprint(t.command, " -P ", t.pipeline) }

// redisPort is a subject that speaks Redis's protocol, and has all of redis-benchmark's keys.
type redisPort struct {
	subject
	address string
	// rates has the latest rate of each trial. redis-benchmark takes a number of requests and no
	// duration, so that rate decides how many the next run makes.
	rates map[redisTrial]float64
}

// loadRedisGateway starts three hosts with default settings, and returns the first host's gateway.
func (l *lab) loadRedisGateway(ctx context.Context) (*caracal, *redisPort, error) {
	c, err := l.startCaracal(ctx, 3)
	if err != nil {
		return nil, nil, err
	}
	r, err := loadRedis(ctx, "Redis gateway", c.servers, c.redis[0])
	return c, r, err
}

// loadCutRedisGateway is loadRedisGateway with the keys in 3 equal partitions, which nearly every pipeline spans.
func (l *lab) loadCutRedisGateway(ctx context.Context) (*redisPort, error) {
	c, err := l.startPaused(ctx)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, waitLimit)
	defer cancel()
	if err := c.client.DropSchema(ctx, kv.DefaultSchema); err != nil {
		return nil, err
	}
	spec := kv.SchemaSpec{Name: kv.DefaultSchema, SplitAt: [][]byte{redisKey(redisKeys / 3), redisKey(2 * redisKeys / 3)}}
	if err := c.client.CreateSchema(ctx, spec); err != nil {
		return nil, err
	}
	return loadRedis(ctx, "gateway, cut", c.servers, c.redis[0])
}

// redisKey returns one of the keys that redis-benchmark uses.
func redisKey(n int) []byte { return fmt.Appendf(nil, "key:%012d", n) }

// loadRedisServer starts one redis-server that syncs each write before it answers.
func (l *lab) loadRedisServer(ctx context.Context) (*redisPort, error) {
	addresses, err := l.addresses(1)
	if err != nil {
		return nil, err
	}
	ip, port, _ := net.SplitHostPort(addresses[0])
	p, err := l.start("redis-server", "--dir", "--bind", ip, "--port", port, "--appendonly", "yes", "--appendfsync", "always", "--save", "")
	if err != nil {
		return nil, err
	}
	return loadRedis(ctx, "redis-server", servers{p}, addresses[0])
}

func loadRedis(ctx context.Context, name string, running servers, address string) (*redisPort, error) {
	r := &redisPort{subject: subject{name: name, servers: running}, address: address, rates: map[redisTrial]float64{}}
	if err := until(ctx, r.storeKeys); err != nil {
		return nil, fmt.Errorf("loading %s: %w", name, err)
	}
	return r, nil
}

// warmUp makes a short run of each trial, to learn its rate.
func (r *redisPort) warmUp(ctx context.Context, trials []redisTrial) error {
	ctx, cancel := context.WithTimeout(ctx, waitLimit)
	defer cancel()
	for _, t := range trials {
		if _, err := r.benchmark(ctx, t, 10_000*(1+t.pipeline/4)); err != nil {
			return err
		}
	}
	_, err := r.settle(ctx)
	return err
}

// storeKeys gives every key a value, so that no GET is a miss.
func (r *redisPort) storeKeys(ctx context.Context) error {
	const keysAtOnce = 1000
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", r.address)
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close() }()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	replies := bufio.NewReader(conn)
	value := bytes.Repeat([]byte("x"), redisValueBytes)
	for first := 0; first < redisKeys; first += keysAtOnce {
		request := fmt.Appendf(nil, "*%d\r\n$4\r\nMSET\r\n", 1+2*keysAtOnce)
		for i := range keysAtOnce {
			key := redisKey(first + i)
			request = fmt.Appendf(request, "$%d\r\n%s\r\n$%d\r\n%s\r\n", len(key), key, len(value), value)
		}
		if _, err := conn.Write(request); err != nil {
			return err
		}
		reply, err := replies.ReadString('\n')
		if err != nil {
			return err
		}
		if reply != "+OK\r\n" {
			return fmt.Errorf("MSET got %q", reply)
		}
	}
	return nil
}

// runFor runs a trial that has been warmed up, for about a duration.
func (r *redisPort) runFor(ctx context.Context, t redisTrial, d time.Duration) (ycsb.Result, error) {
	return r.benchmark(ctx, t, int(r.rates[t]*d.Seconds()))
}

// benchmark runs redis-benchmark, which fails at the first reply that is an error.
func (r *redisPort) benchmark(ctx context.Context, t redisTrial, requests int) (ycsb.Result, error) {
	ip, port, _ := net.SplitHostPort(r.address)
	cmd := exec.CommandContext(ctx, "redis-benchmark", "-h", ip, "-p", port, "--csv", "-t", t.command,
		"-r", strconv.Itoa(redisKeys), "-d", strconv.Itoa(redisValueBytes), "-c", strconv.Itoa(redisClients),
		"-P", strconv.Itoa(t.pipeline), "-n", strconv.Itoa(requests))
	var complaints bytes.Buffer
	cmd.Stderr = &complaints
	output, err := cmd.Output()
	if err != nil {
		return ycsb.Result{}, fmt.Errorf("redis-benchmark: %w: %s", err, &complaints)
	}
	result, err := parseRedisBenchmark(output)
	result.Ops = int64(requests)
	r.rates[t] = result.OpsPerSecond
	return result, err
}

// parseRedisBenchmark reads a line of column names and a line of figures.
func parseRedisBenchmark(output []byte) (result ycsb.Result, _ error) {
	lines, err := csv.NewReader(bytes.NewReader(output)).ReadAll()
	if err != nil || len(lines) != 2 {
		return result, fmt.Errorf("redis-benchmark printed %q, and not two lines of CSV", output)
	}
	for name, figure := range map[string]*float64{"rps": &result.OpsPerSecond, "p50_latency_ms": &result.P50, "p99_latency_ms": &result.P99} {
		column := slices.Index(lines[0], name)
		if column < 0 {
			return result, fmt.Errorf("redis-benchmark printed no column %s: use version 6.2 or later", name)
		}
		*figure, err = strconv.ParseFloat(lines[1][column], 64)
		if err != nil {
			return result, err
		}
	}
	return result, nil
}
