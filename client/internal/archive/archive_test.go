package archive

import (
	"bufio"
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/caracal-kv/caracal/kv"
)

var sample = []kv.Op{
	{Kind: kv.OpPut, Key: []byte{}, Value: []byte{}}, {Kind: kv.OpPut, Key: []byte{0xff}, Value: []byte("v"), Expires: time.Unix(0, 1<<62)}, kv.Delete([]byte{}),
}

// The files in testdata were written once, and every build must read them.
func TestFormat1StillOpens(t *testing.T) {
	dir := filepath.Join("testdata", "format1")
	m, err := Open(dir)
	if err != nil {
		t.Fatal(err)
	}
	s := m.Schemas[0]
	var got []kv.Op
	for o, err := range s.Read(dir) {
		got = append(got, o)
		if err != nil {
			t.Fatal(err)
		}
	}
	if !reflect.DeepEqual(got, sample) || s.Name != "s" || s.Acks != 2 || s.Replicas != 3 || s.Store != kv.Disk || string(s.Boundaries[0]) != "b" {
		t.Errorf("%+v has %+v", s, got)
	}
}

func TestANewerFormatIsNamed(t *testing.T) {
	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, manifestName), []byte(`{"format": 2}`), 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := Open(dir); err == nil || !strings.Contains(err.Error(), "format 2") {
		t.Errorf("the error is %v", err)
	}
}

func TestAnAbandonedBackupLeavesItsDirectoryFree(t *testing.T) {
	dir, failure := t.TempDir(), errors.New("failed")
	w, err := Create(dir)
	if err != nil {
		t.Fatal(err)
	}
	for _, want := range []error{nil, failure} {
		if _, err := w.Add(func(add func(kv.Op) error) error { return errors.Join(add(sample[0]), want) }); !errors.Is(err, want) {
			t.Fatal(err)
		}
	}
	if _, err := Create(dir); err == nil {
		t.Error("a second backup may begin")
	}
	w.Abandon()
	if _, err := Create(dir); err != nil {
		t.Error(err)
	}
}

func FuzzEntry(f *testing.F) {
	for i := range sample {
		f.Add(appendEntry(nil, &sample[i]))
	}
	f.Fuzz(func(t *testing.T, encoded []byte) {
		o, err := readEntry(bufio.NewReader(bytes.NewReader(encoded)))
		if err != nil {
			return
		}
		if again, err := readEntry(bufio.NewReader(bytes.NewReader(appendEntry(nil, &o)))); err != nil || !reflect.DeepEqual(again, o) {
			t.Errorf("%+v comes back as %+v, %v", o, again, err)
		}
	})
}
