package cluster_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/test/cluster"
)

var (
	whole            = kv.SchemaSpec{Name: "s"}
	scattered        = kv.SchemaSpec{Name: "s", SplitAt: keys("b", "c", "d", "e")}
	keyA, keyB, keyE = []byte("a"), []byte("b"), []byte("e")
)

// eachLayout runs a test with its keys in one partition, and in several.
func eachLayout(t *testing.T, test func(*cluster.Cluster, *client.Client, *client.Schema)) {
	t.Run("one partition", func(t *testing.T) { byHand(t, 3, whole, test) })
	t.Run("five", func(t *testing.T) { byHand(t, 3, scattered, test) })
}

func transact(c *cluster.Cluster, s *client.Schema, ops ...kv.Op) []*kv.Record {
	c.T.Helper()
	result, err := s.Txn(c.Context(), kv.Txn{Then: ops})
	c.Must(err)
	return result.Results
}

// model is a schema as a map.
type model map[string]kv.Record

func (m model) holds(c kv.Condition) bool {
	r, found := m[string(c.Key)]
	return map[kv.ConditionKind]bool{
		kv.CondAbsent: !found, kv.CondPresent: found, kv.CondVersion: found && r.Version == c.Version, kv.CondValue: found && bytes.Equal(r.Value, c.Value),
	}[c.Kind]
}

func (m model) run(o kv.Op, version kv.Version) (result *kv.Record, ok bool) {
	r, found := m[string(o.Key)]
	switch o.Kind {
	case kv.OpPut:
		m[string(o.Key)] = kv.Record{Key: o.Key, Value: o.Value, Version: version}
		return &kv.Record{Key: o.Key, Version: version}, true
	case kv.OpIncr:
		n, err := strconv.ParseInt(string(r.Value), 10, 64)
		if found && err != nil {
			return nil, false
		}
		r, found = kv.Record{Key: o.Key, Value: strconv.AppendInt(nil, n+o.By, 10), Version: version}, true
		m[string(o.Key)] = r
	case kv.OpDelete:
		delete(m, string(o.Key))
		r.Value = nil
	default:
	}
	if !found {
		return nil, true
	}
	return &r, true
}

func drawTxn(random *rand.Rand, m model) (txn kv.Txn) {
	key := func() []byte { return []byte([]string{"", "a", "b", "b\x00", "c", "e", "\xff"}[random.IntN(7)]) }
	value := func() []byte { return []byte([]string{"", "1", "-7", "1", "text"}[random.IntN(5)]) }
	for range random.IntN(3) {
		k := key()
		txn.If = append(txn.If, []kv.Condition{kv.Absent(k), kv.Present(k), kv.VersionIs(k, m[string(k)].Version), kv.ValueIs(k, value())}[random.IntN(4)])
	}
	for _, branch := range []*[]kv.Op{&txn.Then, &txn.Else} {
		for range random.IntN(5) {
			*branch = append(*branch, []kv.Op{kv.Get(key()), kv.Put(key(), value()), kv.Delete(key()), kv.Incr(key(), 3)}[random.IntN(4)])
		}
	}
	return txn
}

func TestTransactionsDoWhatAMapWould(t *testing.T) {
	eachLayout(t, func(c *cluster.Cluster, _ *client.Client, s *client.Schema) {
		random, m, failures := rand.New(rand.NewPCG(1, 2)), model{}, 0
		for range 600 {
			txn := drawTxn(random, m)
			got, err := s.Txn(c.Context(), txn)
			want, ops := kv.TxnResult{Succeeded: !slices.ContainsFunc(txn.If, func(c kv.Condition) bool { return !m.holds(c) })}, txn.Else
			if want.Succeeded {
				ops = txn.Then
			}
			var version kv.Version
			for _, r := range got.Results {
				if r != nil {
					version = max(version, r.Version)
				}
			}
			next, sound := maps.Clone(m), true
			for _, o := range ops {
				result, ok := next.run(o, version)
				want.Results, sound = append(want.Results, result), sound && ok
			}
			if !sound {
				failures++
				wantError(c, err, kv.ErrInvalid)
			} else if m = next; err != nil || got.Succeeded != want.Succeeded || show(got.Results...) != show(want.Results...) {
				c.T.Fatalf("%+v gave %v %s (%v), want %v %s", txn, got.Succeeded, show(got.Results...), err, want.Succeeded, show(want.Results...))
			}
			wantModel(c, s, m)
		}
		if failures == 0 {
			c.T.Error("no increment met text")
		}
	})
}

func show(records ...*kv.Record) string {
	text, _ := json.Marshal(append([]*kv.Record{}, records...))
	return string(text)
}

func wantModel(c *cluster.Cluster, s *client.Schema, m model) {
	c.T.Helper()
	records := scan(c, s, kv.Range{})
	for _, r := range records {
		if want := m[string(r.Key)]; show(&r) != show(&want) || len(records) != len(m) {
			c.T.Fatalf("a scan has %s among %d, want %s among %d", show(&r), len(records), show(&want), len(m))
		}
	}
	if len(records) != len(m) {
		c.T.Fatalf("a scan has %d records, want %d", len(records), len(m))
	}
}

func TestATransactionKeepsExpiries(t *testing.T) {
	eachLayout(t, func(c *cluster.Cluster, _ *client.Client, s *client.Schema) {
		results := transact(c, s, kv.Op{Kind: kv.OpPut, Key: keyA, Value: []byte("1"), TTL: time.Minute}, kv.Incr(keyA, 1), kv.Op{Kind: kv.OpIncr, Key: keyE, By: 1, Expires: time.Now().Add(time.Hour)})
		if got := wantValue(c, s, "a", "2"); got.Expires.IsZero() || !got.Expires.Equal(results[1].Expires) {
			c.T.Errorf("the record expires at %v, and the result says %v", got.Expires, results[1].Expires)
		}
		time.Sleep(time.Minute)
		result, err := s.Txn(c.Context(), kv.Txn{If: []kv.Condition{kv.Absent(keyA), kv.Present(keyE)}})
		if c.Must(err); !result.Succeeded {
			c.T.Error("the wrong keys have expired")
		}
	})
}

func TestATransactionAtItsLimits(t *testing.T) {
	byHand(t, 2, kv.SchemaSpec{Name: "s", Replicas: 1, SplitAt: keys("b", "e")}, func(c *cluster.Cluster, _ *client.Client, s *client.Schema) {
		var many []kv.Op
		for i := range kv.MaxTxnOps {
			many = append(many, kv.Incr(fmt.Appendf(nil, "%c%05d", 'a'+i%5, i), 1))
		}
		transact(c, s, many...)
		_, err := s.Txn(c.Context(), kv.Txn{Then: many, Else: many[:1]})
		wantError(c, err, kv.ErrTooLarge)
		if again := transact(c, s, many...); string(again[0].Value) != "2" || len(scan(c, s, kv.Range{})) != len(many) {
			c.T.Errorf("the first sum is %s", again[0].Value)
		}

		half := bytes.Repeat([]byte("x"), kv.MaxTxnBytes/2-1)
		transact(c, s, kv.Put(keyA, half), kv.Put(keyE, half))
		_, err = s.Txn(c.Context(), kv.Txn{Then: []kv.Op{kv.Put(keyA, half), kv.Put(keyE, half), kv.Delete(keyB)}})
		wantError(c, err, kv.ErrTooLarge)
		if both := transact(c, s, kv.Get(keyA), kv.Get(keyE), kv.Put(keyB, keyB)); !bytes.Equal(both[0].Value, half) || !bytes.Equal(both[1].Value, half) {
			c.T.Error("the large values are not as they were put")
		}
		_, err = s.Txn(c.Context(), kv.Txn{Then: []kv.Op{kv.Get(keyA), kv.Get(keyB), kv.Get(keyE), kv.Delete(keyB)}})
		wantError(c, err, kv.ErrTooLarge)
		_, err = s.GetMany(c.Context(), keys("a", "b", "e"))
		wantError(c, err, kv.ErrTooLarge)
		wantValue(c, s, "b", "b")
	})
}

func TestATransactionWithAnIdempotencyKeyAppliesOnce(t *testing.T) {
	eachLayout(t, func(c *cluster.Cluster, _ *client.Client, s *client.Schema) {
		for range 3 {
			result, err := c.Client().Schema("s").Txn(c.Context(), kv.Txn{Then: []kv.Op{kv.Incr(keyA, 1), kv.Incr(keyE, 2)}}, client.IdempotencyKey("once"))
			if c.Must(err); string(result.Results[0].Value) != "1" || string(result.Results[1].Value) != "2" {
				c.T.Fatalf("the results are %s", show(result.Results...))
			}
			c.Must(s.Split(c.Context(), fmt.Appendf(nil, "a%d", rand.Int())))
		}
		wantValue(c, s, "a", "1")
	})
}

func TestContendedCallersAllGetOn(t *testing.T) {
	eachLayout(t, func(c *cluster.Cluster, _ *client.Client, s *client.Schema) {
		c.Network.SetLatency(100*time.Microsecond, time.Millisecond)
		const callers, each = 48, 4
		ctx := c.Context()
		kinds := []func() error{
			func() error { _, err := s.Incr(ctx, keyB, 1); return err },
			func() error {
				_, err := s.Txn(ctx, kv.Txn{Then: []kv.Op{kv.Incr(keyB, 1), kv.Incr(keyE, 1)}})
				return err
			},
			func() error {
				_, err := s.Txn(ctx, kv.Txn{Then: []kv.Op{kv.Incr(keyB, 1), kv.Incr(keyA, 1)}})
				return err
			},
			func() error {
				return s.Update(ctx, func(tx *client.Tx) error {
					r, err := tx.Get(keyB)
					n, _ := strconv.Atoi(string(r.Value))
					tx.Put(keyB, fmt.Append(nil, n+1))
					tx.Put([]byte("c"), nil)
					return err
				})
			},
		}
		put(c, s, "b", "0")
		var running sync.WaitGroup
		for i := range callers {
			running.Go(func() {
				for range each {
					_, err := s.GetMany(ctx, keys("a", "b", "e"))
					if err = errors.Join(err, kinds[i%len(kinds)]()); err != nil {
						c.T.Error(err)
					}
				}
			})
		}
		running.Wait()
		wantValue(c, s, "b", fmt.Sprint(callers*each))
	})
}

func TestUpdateSeesItsOwnWritesAndStoresNothingOnAnError(t *testing.T) {
	byHand(t, 3, scattered, func(c *cluster.Cluster, _ *client.Client, s *client.Schema) {
		put(c, s, "a", "old")
		tries, refusal := 0, errors.New("no")
		err := s.Update(c.Context(), func(tx *client.Tx) error {
			if _, err := tx.Get(keyB); !errors.Is(err, kv.ErrNotFound) {
				tx.Delete(keyA)
				return refusal
			}
			tries++
			put(c, s, "b", "meanwhile") // so that this try's error is of a state that has gone
			return errors.New("stale")
		})
		if wantValue(c, s, "a", "old"); !errors.Is(err, refusal) || tries != 1 {
			c.T.Fatalf("the update ended with %v after %d conflicts", err, tries)
		}
		c.Must(s.Update(c.Context(), func(tx *client.Tx) error {
			tx.Put(keyE, keyE, client.TTL(time.Hour))
			tx.Delete(keyA)
			found, err := tx.GetMany(keys("a", "e"))
			if err == nil && (found[0] != nil || string(found[1].Value) != "e") {
				return fmt.Errorf("the update reads %s", show(found...))
			}
			return err
		}))
		if wantMissing(c, s, "a"); wantValue(c, s, "e", "e").Expires.IsZero() {
			c.T.Error("the put has lost its TTL")
		}
	})
}

// strand leaves a transaction's locks on "a1" and "a3" with its home, of one replica, down.
func strand(c *cluster.Cluster, s *client.Schema, step string) (home *cluster.Machine) {
	place(c, s, "a", 4)
	place(c, s, "e", 5)
	put(c, s, "a1", "old")
	c.Network.SetLatency(time.Millisecond, time.Millisecond)
	done := make(chan struct{})
	go func() {
		defer close(done)
		time.Sleep(time.Millisecond)
		_, _ = s.Txn(c.Within(time.Second), kv.Txn{Then: []kv.Op{kv.Put([]byte("a1"), []byte("new")), kv.Put([]byte("a3"), nil), kv.Put(keyE, keyE)}})
	}()
	home = c.Await(step, time.Second)
	synctest.Wait() // However late this goroutine runs, the transaction is still at its step.
	home.PowerOff()
	<-done
	return home
}

func TestLocksFollowTheirKeysAndHoldUpNoOther(t *testing.T) {
	byHand(t, 6, kv.SchemaSpec{Name: "s", Replicas: 1, SplitAt: keys("e")}, func(c *cluster.Cluster, _ *client.Client, s *client.Schema) {
		home := strand(c, s, "a transaction has its locks")
		for _, rearrange := range []func() error{
			func() error { return nil },
			func() error { return s.Split(c.Context(), []byte("a2")) },
			func() error { return s.Move(c.Context(), []byte("a3"), 4, 6) },
			func() error { return s.Merge(c.Context(), []byte("a2")) },
		} {
			c.Must(rearrange())
			_, getErr := s.Get(c.Within(time.Second), []byte("a1"))
			_, putErr := s.Put(c.Within(time.Second), []byte("a3"), nil, client.IfVersion(1))
			if getErr == nil || putErr == nil || errors.Is(putErr, kv.ErrConditionFailed) {
				c.T.Fatalf("a get and a put of locked keys end with %v and %v", getErr, putErr)
			}
			put(c, s, "a2", "free")
			start := time.Now()
			if transact(c, s, kv.Put([]byte("a0"), nil), kv.Get([]byte("a2"))); time.Since(start) > 100*time.Millisecond {
				c.T.Errorf("a transaction on other keys took %v", time.Since(start))
			}
		}
		home.Start()
		found, err := s.GetMany(c.Context(), keys("a1", "a3", "e"))
		c.Must(err)
		if applied := found[2] != nil; (string(found[0].Value) == "new") != applied || (found[1] != nil) != applied {
			c.T.Errorf("the keys end as %s", show(found...))
		}
		c.WaitEqual()
	})
}

func TestOtherProtocolsRefuseTransactionsAndWatches(t *testing.T) {
	eachProtocol(t, 3, func(c *cluster.Cluster, _ *client.Client, s *client.Schema) {
		_, readErr := s.Txn(c.Context(), kv.Txn{Then: []kv.Op{kv.Get(keyA)}})
		_, writeErr := s.Txn(c.Context(), kv.Txn{Then: []kv.Op{kv.Put(keyA, keyA)}})
		refusals := []error{readErr, writeErr}
		for _, err := range s.Watch(c.Context(), kv.Range{}) {
			refusals = append(refusals, err)
			break
		}
		for _, err := range refusals {
			if wantError(c, err, kv.ErrInvalid); !strings.Contains(err.Error(), "raft") {
				c.T.Errorf("%q does not say what to use", err)
			}
		}
	})
}

func TestATransactionOverManyDistantPartitionsCommits(t *testing.T) {
	const partitions = 128
	byHand(t, 3, kv.SchemaSpec{Name: "s", Partitions: partitions}, func(c *cluster.Cluster, _ *client.Client, s *client.Schema) {
		c.WaitSettled(s)
		c.Network.SetLatency(50*time.Millisecond, 50*time.Millisecond)
		var ops []kv.Op
		for i := range partitions {
			ops = append(ops, kv.Put([]byte{byte(i * 256 / partitions), 1}, nil))
		}
		transact(c, s, ops...)
	})
}

func TestUpdatesOfOneKeyTakeTurnsHoweverFarTheirClientsAre(t *testing.T) {
	byHand(t, 3, scattered, func(c *cluster.Cluster, _ *client.Client, s *client.Schema) {
		c.Network.SetLatency(time.Millisecond, time.Millisecond)
		put(c, s, "a", "")
		ctx, done := c.Within(10*time.Second), make([]int, 16)
		var running sync.WaitGroup
		for i := range done {
			own := c.Client().Schema("s")
			running.Go(func() {
				for ctx.Err() == nil {
					if own.Update(ctx, func(tx *client.Tx) error {
						_, err := tx.Get(keyA)
						time.Sleep(time.Duration(i) * time.Millisecond) // left to a race, the first would always win
						tx.Put(keyA, nil)
						tx.Put(keyE, nil)
						return err
					}) == nil {
						done[i]++
					}
				}
			})
		}
		if running.Wait(); slices.Min(done) < 8 {
			t.Errorf("the callers made %v updates", done)
		}
	})
}
