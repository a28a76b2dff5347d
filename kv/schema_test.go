package kv_test

import (
	"bytes"
	"errors"
	"fmt"
	"reflect"
	"strings"
	"testing"

	"github.com/caracal-kv/caracal/kv"
)

func TestResolveFillsInDefaults(t *testing.T) {
	got, err := kv.SchemaSpec{Name: "users"}.Resolve()
	want := kv.SchemaSpec{Name: "users", Rules: kv.Rules{Replication: kv.Raft}, Replicas: 3, Store: kv.Disk}
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestResolveSortsSplitKeysInACopy(t *testing.T) {
	given := bytes.Fields([]byte("m a m z"))
	got, err := kv.SchemaSpec{Name: "s", SplitAt: given}.Resolve()
	if err != nil || fmt.Sprintf("%s %s", got.SplitAt, given) != "[a m z] [m a m z]" {
		t.Errorf("got %s, %v from what is now %s", got.SplitAt, err, given)
	}
}

func TestResolveCutsEqualPartitions(t *testing.T) {
	for _, count := range []int{1, 2, 3, 12, 256, 257, kv.MaxInitialPartitions} {
		got, err := kv.SchemaSpec{Name: "s", Partitions: count}.Resolve()
		if err != nil || len(got.SplitAt) != count-1 || got.Partitions != 0 {
			t.Fatalf("%d partitions give %d split keys, %v", count, len(got.SplitAt), err)
		}
		previous := 0
		for _, key := range got.SplitAt {
			at := int(key[0])<<8 | int(kv.After(key)[1])
			if extra := at - previous - 1<<16/count; extra < 0 || extra > 1 {
				t.Fatalf("one of %d partitions runs from %#x to %#x", count, previous, at)
			}
			previous = at
		}
		// The client resolves a spec, and then the host does.
		if again, err := got.Resolve(); err != nil || !reflect.DeepEqual(again, got) {
			t.Errorf("resolving %d partitions twice changes them, or fails: %v", count, err)
		}
	}
}

func TestResolveChecksNames(t *testing.T) {
	for _, name := range []string{"a", "0", "_", "A-b.c_d", strings.Repeat("n", 64)} {
		if _, err := (kv.SchemaSpec{Name: name}).Resolve(); err != nil {
			t.Error(err)
		}
	}
	for _, name := range []string{"", ".", "..", "-a", "a/b", "a b", "a\n", "é", strings.Repeat("n", 65)} {
		if _, err := (kv.SchemaSpec{Name: name}).Resolve(); !errors.Is(err, kv.ErrInvalid) || strings.Contains(err.Error(), "\n") {
			t.Errorf("the name %q gives %v", name, err)
		}
	}
}

func TestResolveRefuses(t *testing.T) {
	distinct := func(count, size int) (keys [][]byte) {
		for i := range count {
			keys = append(keys, fmt.Appendf(nil, "%0*d", size, i))
		}
		return keys
	}
	for name, test := range map[string]struct {
		spec kv.SchemaSpec
		want error
	}{
		"an unknown store":       {kv.SchemaSpec{Store: "tape"}, kv.ErrInvalid},
		"negative replicas":      {kv.SchemaSpec{Replicas: -1}, kv.ErrInvalid},
		"too many replicas":      {kv.SchemaSpec{Replicas: kv.MaxReplicas + 1}, kv.ErrInvalid},
		"negative partitions":    {kv.SchemaSpec{Partitions: -1}, kv.ErrInvalid},
		"too many partitions":    {kv.SchemaSpec{Partitions: kv.MaxInitialPartitions + 1}, kv.ErrInvalid},
		"too many split keys":    {kv.SchemaSpec{SplitAt: distinct(kv.MaxInitialPartitions, 5)}, kv.ErrInvalid},
		"both ways to split":     {kv.SchemaSpec{Partitions: 2, SplitAt: distinct(1, 1)}, kv.ErrInvalid},
		"an empty split key":     {kv.SchemaSpec{SplitAt: [][]byte{{1}, {}}}, kv.ErrInvalid},
		"a long split key":       {kv.SchemaSpec{SplitAt: distinct(1, kv.MaxKeyBytes+1)}, kv.ErrTooLarge},
		"too many bytes of keys": {kv.SchemaSpec{SplitAt: distinct(129, kv.MaxKeyBytes)}, kv.ErrTooLarge},
	} {
		test.spec.Name = "s"
		if _, err := test.spec.Resolve(); !errors.Is(err, test.want) {
			t.Errorf("%s gives %v", name, err)
		}
	}
}
