package cluster_test

import (
	"bytes"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/test/cluster"
)

func TestConditionsAndVersions(t *testing.T) {
	cluster.RunHosts(t, 3, func(c *cluster.Cluster) {
		s, ctx, key := c.Client().Schema(kv.DefaultSchema), c.Context(), []byte("k")
		_, err := s.Put(ctx, key, nil, client.IfPresent())
		wantError(c, err, kv.ErrConditionFailed)
		first := put(c, s, "k", "", client.IfAbsent())
		if record := wantValue(c, s, "k", ""); record.Value == nil || record.Version != first {
			c.T.Fatalf("an empty value reads as %+v", record)
		}
		_, err = s.Put(ctx, key, nil, client.IfAbsent())
		wantError(c, err, kv.ErrConditionFailed)
		second := put(c, s, "k", "two", client.IfVersion(first))
		_, err = s.Delete(ctx, key, client.IfVersion(first))
		wantError(c, err, kv.ErrConditionFailed)
		wantValue(c, s, "k", "two")
		for _, want := range []bool{true, false} {
			if existed, err := s.Delete(ctx, key); err != nil || existed != want {
				c.T.Fatalf("delete gives %v, %v", existed, err)
			}
		}
		for _, m := range c.Machines {
			m.Clock.Step(-5 * time.Hour)
		}
		if third := put(c, s, "k", "three"); first >= second || second >= third {
			c.T.Fatalf("the versions are %v, %v and %v", first, second, third)
		}
	})
}

func TestIncrAndAppend(t *testing.T) {
	cluster.RunHosts(t, 1, func(c *cluster.Cluster) {
		s, ctx := c.Client().Schema(kv.DefaultSchema), c.Context()
		if n, err := s.Incr(ctx, []byte("n"), -4); n != -4 || err != nil {
			c.T.Fatal(n, err)
		}
		_, err := s.Incr(ctx, []byte("n"), math.MinInt64)
		wantError(c, err, kv.ErrInvalid)
		wantValue(c, s, "n", "-4")
		for _, text := range []string{"", "x", "1 ", "+1", "01", "1.5", "9223372036854775808"} {
			put(c, s, "text", text)
			_, err = s.Incr(ctx, []byte("text"), 1)
			wantError(c, err, kv.ErrInvalid)
			wantValue(c, s, "text", text)
		}
		for i, part := range []string{"ab", "cd"} {
			if n, err := s.Append(ctx, []byte("log"), []byte(part)); n != 2*i+2 || err != nil {
				c.T.Fatal(n, err)
			}
		}
		_, err = s.Append(ctx, []byte("log"), make([]byte, kv.MaxValueBytes-3))
		wantError(c, err, kv.ErrTooLarge)
		wantValue(c, s, "log", "abcd")
	})
}

func TestLimits(t *testing.T) {
	cluster.RunHosts(t, 3, func(c *cluster.Cluster) {
		s, ctx := c.Client().Schema(kv.DefaultSchema), c.Context()
		key, value := strings.Repeat("\xff", kv.MaxKeyBytes), strings.Repeat("v", kv.MaxValueBytes)
		put(c, s, key, value)
		put(c, s, "", "the empty key")
		wantValue(c, s, key, value)
		_, err := s.Put(ctx, []byte(key+"k"), nil)
		wantError(c, err, kv.ErrTooLarge)
		_, err = s.Put(ctx, nil, []byte(value+"v"))
		wantError(c, err, kv.ErrTooLarge)
		_, err = s.PutMany(ctx, []kv.Pair{{Key: []byte("fine")}, {Key: []byte(key + "k")}})
		wantError(c, err, kv.ErrTooLarge)
		if got := scan(c, s, kv.Range{}, client.Reverse()); len(got) != 2 || string(got[0].Key) != key || len(got[1].Key) != 0 {
			c.T.Fatalf("a reverse scan gives %d records", len(got))
		}
		_, err = c.Client().Schema("nowhere").Get(ctx, nil)
		wantError(c, err, kv.ErrNoSchema)
	})
}

func TestManyAtOnce(t *testing.T) {
	cluster.RunHosts(t, 3, func(c *cluster.Cluster) {
		s := c.Create(c.Client(), kv.SchemaSpec{Name: "s", SplitAt: keys("b")})
		pair := func(key, value string) kv.Pair { return kv.Pair{Key: []byte(key), Value: []byte(value)} }
		versions, err := s.PutMany(c.Context(), []kv.Pair{pair("a", "old"), pair("c", "3"), pair("a", "1")})
		c.Must(err)
		records, err := s.GetMany(c.Context(), keys("c", "b", "a"))
		c.Must(err)
		if string(records[0].Value) != "3" || records[1] != nil || string(records[2].Value) != "1" {
			c.T.Fatalf("GetMany gives %+v", records)
		}
		if want := []kv.Version{records[2].Version, records[0].Version, records[2].Version}; !slices.Equal(versions, want) {
			c.T.Fatalf("PutMany gives %v, want %v", versions, want)
		}
	})
}

func TestScansAndRangeDeletesAgreeWithASortedMap(t *testing.T) {
	cluster.RunHosts(t, 3, func(c *cluster.Cluster) {
		s := c.Create(c.Client(), kv.SchemaSpec{Name: "s", SplitAt: keys("\x00", "a", "a\x00", "a\x00\x00", "ab", "b\xff", "\xff")})
		put(c, c.Create(c.Client(), kv.SchemaSpec{Name: "other"}), "a", "must not show")
		random := rand.New(rand.NewPCG(1, 2))
		randomKey := func(most int) []byte {
			key := make([]byte, random.IntN(most+1))
			for i := range key {
				key[i] = "\x00\x01ab\xff"[random.IntN(5)]
			}
			return key
		}
		model := map[string]string{}
		for round := range 12 {
			var pairs []kv.Pair
			for range 600 {
				pair := kv.Pair{Key: randomKey(6), Value: fmt.Append(nil, random.Int())}
				pairs, model[string(pair.Key)] = append(pairs, pair), string(pair.Value)
			}
			_, err := s.PutMany(c.Context(), pairs)
			c.Must(err)
			if round%2 == 1 {
				gone := kv.Range{Start: randomKey(2), End: randomKey(2)}
				c.Must(s.DeleteRange(c.Context(), gone))
				maps.DeleteFunc(model, func(key, _ string) bool { return gone.Contains([]byte(key)) })
			}
			for i := range 20 {
				r, limit := kv.Range{Start: randomKey(min(i, 3)), End: randomKey(min(i, 3))}, 1<<random.IntN(16)
				var want []string
				for _, key := range slices.Sorted(maps.Keys(model)) {
					if r.Contains([]byte(key)) {
						want = append(want, key+"="+model[key])
					}
				}
				opts := []client.ScanOption{client.Limit(limit)}
				if random.IntN(2) == 0 {
					opts = append(opts, client.Reverse())
					slices.Reverse(want)
				}
				var got []string
				for _, record := range scan(c, s, r, opts...) {
					got = append(got, string(record.Key)+"="+string(record.Value))
				}
				if want = want[:min(limit, len(want))]; !slices.Equal(got, want) {
					c.T.Fatalf("a scan of %q (reverse %v, limit %d) gives %d records, want %d", r, len(opts) == 2, limit, len(got), len(want))
				}
			}
		}
	})
}

func TestARecordExpiresOnTimeWhoeverLeads(t *testing.T) {
	cluster.RunHosts(t, 3, func(c *cluster.Cluster) {
		s := c.Client().Schema(kv.DefaultSchema)
		start := time.Now()
		put(c, s, "n", "1", client.TTL(time.Minute))
		put(c, s, "kept", "for now", client.TTL(time.Minute))
		put(c, s, "kept", "for good")
		for range 3 {
			leader := c.Leader(s, "n")
			leader.Kill()
			_, err := s.Incr(c.Context(), []byte("n"), 1)
			c.Must(err)
			leader.Start()
			c.WaitHealthy()
		}
		expires := wantValue(c, s, "n", "4").Expires
		if late := expires.Sub(start) - time.Minute; late < 0 || late > time.Second {
			c.T.Fatalf("the expiry is %v late", late)
		}
		time.Sleep(time.Until(expires))
		wantMissing(c, s, "n")
		put(c, s, "n", "again", client.IfAbsent())
		time.Sleep(time.Minute)
		wantValue(c, s, "kept", "for good")
	})
}

func TestAnExpiredKeyDoesNotReturnUnderASlowerClock(t *testing.T) {
	for name, observe := range map[string]func(*cluster.Cluster, *client.Schema){
		"get":  func(c *cluster.Cluster, s *client.Schema) { wantMissing(c, s, "k") },
		"scan": func(c *cluster.Cluster, s *client.Schema) { wantPairs(c, s, kv.Range{}, nil) },
		"failed condition": func(c *cluster.Cluster, s *client.Schema) {
			_, err := s.Put(c.Context(), []byte("k"), nil, client.IfPresent())
			wantError(c, err, kv.ErrConditionFailed)
		},
	} {
		t.Run(name, func(t *testing.T) {
			cluster.RunHosts(t, 3, func(c *cluster.Cluster) {
				s := c.Client().Schema(kv.DefaultSchema)
				c.WaitSettled(s)
				put(c, s, "k", "v", client.TTL(time.Hour))
				leader := c.Leader(s, "k")
				leader.Clock.Step(2 * time.Hour)
				observe(c, s)
				leader.PowerOff()
				wantMissing(c, s, "k")
			})
		})
	}
}

func TestExpiredRecordsGoWithoutBeingRead(t *testing.T) {
	cluster.RunHosts(t, 1, func(c *cluster.Cluster) {
		s := c.Client().Schema(kv.DefaultSchema)
		pairs := make([]kv.Pair, 2500)
		for i := range pairs {
			pairs[i] = kv.Pair{Key: fmt.Appendf(nil, "%04d", i), Value: bytes.Repeat([]byte("v"), 96)}
		}
		_, err := s.PutMany(c.Context(), pairs, client.TTL(time.Minute))
		c.Must(err)
		_, err = s.PutMany(c.Context(), pairs[:10])
		c.Must(err)
		for _, want := range []int64{2500 * 100, 10 * 100} {
			c.Eventually(func() error {
				p, err := s.Locate(c.Context(), nil)
				if err == nil && p.Bytes != want {
					err = fmt.Errorf("the partition has %d bytes, want %d", p.Bytes, want)
				}
				return err
			})
		}
	})
}
