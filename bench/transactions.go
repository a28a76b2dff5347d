package main

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
)

const contenders = 64

type transactions struct {
	Ratio     float64      `json:"ratio"`
	Duels     []duel       `json:"trials"`
	Contended []contention `json:"contended"`
}

// contention is how callers fare that all add to one key.
type contention struct {
	Name         string  `json:"name"`
	OpsPerSecond float64 `json:"ops_per_second"`
	// Least and Most are the operations of one caller, and Longest the slowest of all.
	Least   int     `json:"least"`
	Most    int     `json:"most"`
	Longest float64 `json:"longest_ms"`
}

func (t *transactions) rows() [][]string {
	rows := append(duelRows("caracal", "etcd", t.Duels), nil, []string{"one key", "op/s", "least of a caller", "most", "longest ms"})
	for _, c := range t.Contended {
		rows = append(rows, []string{c.Name, number(c.OpsPerSecond), strconv.Itoa(c.Least), strconv.Itoa(c.Most), number(c.Longest)})
	}
	return rows
}

func compareTransactions(ctx context.Context, l *lab) (report, error) {
	c, ours, err := l.loadCut(ctx, 3) // so that no pair lies in one
	if err != nil {
		return nil, err
	}
	schema := c.client.Schema(cutSchema)
	theirs, err := l.loadEtcd(ctx)
	if err != nil {
		return nil, err
	}
	lone := l.loneTrial("lone txn", "txn")
	t := new(transactions)
	if t.Duels, err = l.alternate(ctx, ours, theirs, append(l.trials(workload("txn")), lone)); err != nil {
		return nil, err
	}
	t.Ratio = t.Duels[0].ratio()
	for _, way := range []struct {
		name, hot, own string
		add            func(ctx context.Context, s *client.Schema, hot, own []byte) error
	}{
		{"Txn, where it is the last key", "z1", "a", addByTxn}, {"Txn, where it is locked", "a2", "z", addByTxn}, {"Update", "a3", "z", addByUpdate},
	} {
		found, err := contend(ctx, schema, []byte(way.hot), l.duration, func(ctx context.Context, caller int) error {
			return way.add(ctx, schema, []byte(way.hot), fmt.Append(nil, way.own, "-", caller))
		})
		if found.Name = way.name; err != nil {
			return nil, fmt.Errorf("%s: %w", way.name, err)
		}
		t.Contended = append(t.Contended, found)
	}
	return t, nil
}

func addByTxn(ctx context.Context, s *client.Schema, hot, own []byte) error {
	_, err := s.Txn(ctx, kv.Txn{Then: []kv.Op{kv.Incr(hot, 1), kv.Incr(own, -1)}})
	return err
}

func addByUpdate(ctx context.Context, s *client.Schema, hot, own []byte) error {
	return s.Update(ctx, func(tx *client.Tx) error {
		record, err := tx.Get(hot)
		n, _ := strconv.Atoi(string(record.Value)) // or else the sum is wrong
		tx.Put(hot, fmt.Append(nil, n+1))
		tx.Put(own, record.Value)
		return err
	})
}

// contend checks that the key ends as the number of operations.
func contend(ctx context.Context, s *client.Schema, hot []byte, duration time.Duration, add func(ctx context.Context, caller int) error) (c contention, _ error) {
	ctx, cancel := context.WithTimeout(ctx, duration+waitLimit)
	defer cancel()
	if _, err := s.Incr(ctx, hot, 0); err != nil {
		return c, err
	}
	var callers errgroup.Group
	counts, longest, start := make([]int, contenders), make([]time.Duration, contenders), time.Now()
	for i := range contenders {
		callers.Go(func() (err error) {
			for before := time.Now(); err == nil && before.Sub(start) < duration; before = time.Now() {
				err = add(ctx, i)
				counts[i], longest[i] = counts[i]+1, max(longest[i], time.Since(before))
			}
			return err
		})
	}
	if err := callers.Wait(); err != nil {
		return c, err
	}
	total := 0
	for _, count := range counts {
		total += count
	}
	c = contention{OpsPerSecond: float64(total) / time.Since(start).Seconds(), Least: slices.Min(counts), Most: slices.Max(counts), Longest: slices.Max(longest).Seconds() * 1000}
	sum, err := s.Incr(ctx, hot, 0)
	if err == nil && sum != int64(total) {
		err = fmt.Errorf("%d additions gave %d", total, sum)
	}
	return c, err
}
