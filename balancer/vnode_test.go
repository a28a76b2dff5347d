package balancer

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/caracal-kv/caracal/kv"
)

var (
	defaults = Policies{}.WithDefaults()
	limits   = Limits{SplitBytes: 64_000, SplitLoad: 1000, Period: 10 * time.Second, TransferRate: 1 << 30}
)

// vnodeOf reuses one buffer for every key, as a store does.
func vnodeOf(records []Record) Vnode {
	v := Vnode{Records: func(yield func(Record) bool) {
		var buffer []byte
		for _, record := range records {
			buffer = append(buffer[:0], record.Key...)
			record.Key = buffer
			if !yield(record) {
				return
			}
			clear(buffer)
		}
	}}
	for _, record := range records {
		v.Bytes += record.Bytes
	}
	return v
}

func userKey(n int) []byte { return fmt.Appendf(nil, "user%04d", n) }

func users(count int, version func(n int) kv.Version) (records []Record) {
	for n := range count {
		records = append(records, Record{Key: userKey(n), Bytes: 100, Version: 1<<62 + version(n)})
	}
	return records
}

func TestWhereAPartitionSplitsBySize(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	shuffled := func(int) kv.Version { return kv.Version(random.IntN(1000)) }
	rising := func(n int) kv.Version { return kv.Version(n) }
	for name, test := range map[string]struct {
		records []Record
		want    string
	}{
		"under the limit":       {users(640, shuffled), ""},
		"random writes":         {users(650, shuffled), "user03"},
		"one batch":             {users(650, func(int) kv.Version { return 0 }), "user03"},
		"falling keys":          {users(650, func(n int) kv.Version { return kv.Version(1000 - n) }), "user03"},
		"rising keys":           {users(650, rising), "user06"},
		"rising keys, far over": {users(2000, rising), "user06"},
		"one record":            {[]Record{{Key: []byte("a"), Bytes: 1e6}}, ""},
		"the empty key":         {[]Record{{Bytes: 1e6}, {Key: []byte("abc"), Bytes: 1}}, "a"},
		"a large record":        {[]Record{{Key: []byte("a"), Bytes: 1}, {Key: []byte("b"), Bytes: 9}, {Key: []byte("bcd"), Bytes: 1e6}}, "bc"},
	} {
		split, ok := defaults.Vnode.Split(vnodeOf(test.records), limits)
		if ok != (test.want != "") || string(split.Key) != test.want || split.ForLoad {
			t.Errorf("%s: the split is at %q, want %q", name, split.Key, test.want)
		}
	}
}

func TestASplitIsAtTheShortestKeyInTheWindow(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		keys := rapid.SliceOfNDistinct(rapid.StringMatching("[a-c]{0,5}"), 2, 60, rapid.ID).Draw(t, "keys")
		slices.Sort(keys)
		var records []Record
		for _, key := range keys {
			records = append(records, Record{Key: []byte(key), Bytes: rapid.Int64Range(1, 100).Draw(t, "bytes"), Version: 1})
		}
		v := vnodeOf(records)
		share := func(key string) (left float64) {
			for _, record := range records {
				if string(record.Key) < key {
					left += float64(record.Bytes)
				}
			}
			return left / float64(v.Bytes)
		}
		split, ok := defaults.Vnode.Split(v, Limits{SplitBytes: 1})
		got := share(string(split.Key))
		if !ok || got == 0 || got == 1 || got != split.LeftShare {
			t.Fatalf("the split is %+v, with %v on its left", split, got)
		}
		for _, key := range keys {
			for end := range len(key) {
				if other := share(key[:end+1]); other > 0.401 && other < 0.599 && (got < 0.4 || got > 0.6 || end+1 < len(split.Key)) {
					t.Fatalf("%q is better than %q", key[:end+1], split.Key)
				}
			}
		}
	})
}

// accesses has a sample even over count keys from first, less what the hot keys take.
func accesses(first, count int, top ...HotKey) Accesses {
	a := Accesses{Top: top}
	rest := 200
	for _, hot := range top {
		a.Sample = append(a.Sample, slices.Repeat([][]byte{hot.Key}, int(200*hot.Share))...)
		rest -= int(200 * hot.Share)
	}
	for i := range rest {
		a.Sample = append(a.Sample, userKey(first+i*count/rest))
	}
	slices.SortFunc(a.Sample, bytes.Compare)
	return a
}

func TestWhereAPartitionSplitsByLoad(t *testing.T) {
	hot := func(n int, share float64) HotKey { return HotKey{Key: userKey(n), Share: share} }
	two := accesses(0, 1000, hot(111, 0.5), hot(777, 0.5))
	// spanning is an even load, of whose 200 operations some are transactions from one key to another.
	spanning := func(transactions, first, last int) Accesses {
		a := accesses(0, 1000)
		a.Spans = slices.Repeat([]kv.Range{{Start: userKey(first), End: kv.After(userKey(last))}}, transactions)
		return a
	}
	// Every operation of fromFirstKey is a transaction that also has the first key.
	fromFirstKey := accesses(0, 1000)
	for _, last := range fromFirstKey.Sample {
		fromFirstKey.Spans = append(fromFirstKey.Spans, kv.Range{Start: userKey(0), End: kv.After(last)})
	}
	for name, test := range map[string]struct {
		earlier, recent Accesses
		want            string
	}{
		"even load":           {accesses(0, 1000), accesses(0, 1000), "user05"},
		"two hot keys":        {two, two, "user07"},
		"a warm key":          {accesses(0, 1000, hot(0, 0.3)), accesses(0, 1000, hot(0, 0.3)), "user03"},
		"only one key":        {accesses(0, 1000, hot(500, 1)), accesses(0, 1000, hot(500, 1)), ""},
		"one hot key":         {accesses(0, 1000, hot(500, 0.6)), accesses(0, 1000, hot(500, 0.6)), ""},
		"a moving hot spot":   {accesses(0, 100), accesses(70, 100), ""},
		"rising writes":       {accesses(0, 1000), accesses(1000, 1000), ""},
		"wide transactions":   {accesses(0, 1000), spanning(60, 0, 999), ""},
		"a few wide ones":     {accesses(0, 1000), spanning(40, 0, 999), "user05"},
		"narrow transactions": {accesses(0, 1000), spanning(60, 450, 650), "user045"},
		"only transactions":   {fromFirstKey, fromFirstKey, ""},
		"only just got busy":  {Accesses{}, accesses(0, 1000), ""},
		"no sample":           {Accesses{}, Accesses{}, ""},
	} {
		v := Vnode{OpsPerSecond: 1001, Earlier: test.earlier, Recent: test.recent}
		split, ok := defaults.Vnode.Split(v, limits)
		if ok != (test.want != "") || string(split.Key) != test.want || split.ForLoad != ok {
			t.Errorf("%s: the split is at %q, want %q", name, split.Key, test.want)
		}
		v.OpsPerSecond = 1000
		if _, ok := defaults.Vnode.Split(v, limits); ok {
			t.Errorf("%s: it splits under the limit", name)
		}
	}
}
