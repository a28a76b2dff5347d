package kv_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"math"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/caracal-kv/caracal/kv"
)

func wantJSON[T any](t *testing.T, v T, want string) {
	t.Helper()
	if got, err := json.Marshal(v); err != nil || string(got) != want {
		t.Errorf("got %s, %v\nwant %s", got, err, want)
	}
}

func TestJSONShapes(t *testing.T) {
	noon := time.Date(2030, 1, 2, 13, 0, 0, 0, time.FixedZone("east", 3600))
	wantJSON(t, kv.Record{Key: []byte("k"), Value: []byte("é"), Version: math.MaxUint64},
		`{"key":"k","value":"é","version":"18446744073709551615"}`)
	wantJSON(t, kv.Record{Value: []byte{}, Version: 1, Expires: noon},
		`{"key":"","value":"","version":"1","expires":"2030-01-02T12:00:00Z"}`)
	wantJSON(t, kv.Record{Key: []byte{0xff}, Value: []byte{0xfe}, Version: 1},
		`{"key_base64":"/w==","value_base64":"/g==","version":"1"}`)
	wantJSON(t, kv.Record{Key: []byte("only"), Version: 1}, `{"key":"only","version":"1"}`)

	wantJSON(t, kv.Partition{Schema: "s", Range: kv.Range{End: []byte{0x80}}, Hosts: []kv.HostID{1, 2}, Leader: 2, Bytes: 3, OpsPerSecond: 0.5},
		`{"schema":"s","start":"","end_base64":"gA==","hosts":[1,2],"leader":2,"bytes":3,"ops_per_second":0.5}`)
	wantJSON(t, kv.Status{Cluster: "c", Hosts: []kv.Host{{ID: 1, State: kv.HostUp}}},
		`{"cluster":"c","healthy":false,"lut_version":0,"partitions":0,"under_replicated":0,"unavailable":0,"pending_plans":0,`+
			`"hosts":[{"id":1,"address":"","zone":"","state":"up","vnodes":0,"leaders":0,"bytes":0,"memory_bytes":0,"memory_cap_bytes":0}]}`)
	wantJSON(t, kv.Schema{Name: "s", Rules: kv.Rules{Replication: kv.Raft}, Replicas: 3, Store: kv.Disk, Partitions: 1},
		`{"name":"s","replication":"raft","replicas":3,"store":"disk","partitions":1}`)
	wantJSON(t, kv.ErrInvalid.Withf("no"), `{"code":"invalid","message":"no"}`)
}

var textOrBinary = rapid.OneOf(rapid.SliceOf(rapid.Byte()), rapid.Map(rapid.String(), func(s string) []byte { return []byte(s) }))

func throughJSON[T any](t *rapid.T, v T) (back T) {
	encoded, err := json.Marshal(v)
	if err == nil {
		err = json.Unmarshal(encoded, &back)
	}
	if err != nil {
		t.Fatal(err)
	}
	return back
}

func TestRecordSurvivesJSON(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		want := kv.Record{Key: textOrBinary.Draw(t, "key"), Version: kv.Version(rapid.Uint64().Draw(t, "version"))}
		if rapid.Bool().Draw(t, "has value") {
			want.Value = textOrBinary.Draw(t, "value")
		}
		if rapid.Bool().Draw(t, "expires") {
			want.Expires = time.Unix(0, rapid.Int64().Draw(t, "at"))
		}
		got := throughJSON(t, want)
		if !bytes.Equal(got.Key, want.Key) || !bytes.Equal(got.Value, want.Value) || (got.Value == nil) != (want.Value == nil) ||
			got.Version != want.Version || !got.Expires.Equal(want.Expires) {
			t.Fatalf("got %+v, want %+v", got, want)
		}
	})
}

func TestPartitionSurvivesJSON(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		keys := kv.Range{Start: textOrBinary.Draw(t, "start"), End: textOrBinary.Draw(t, "end")}
		want := kv.Partition{Schema: "s", Range: keys, Hosts: []kv.HostID{3, 1}, Leader: 1, Bytes: 7, OpsPerSecond: 1.5}
		got := throughJSON(t, want)
		if got.Schema != "s" || !got.Range.Equal(keys) || !slices.Equal(got.Hosts, want.Hosts) ||
			got.Leader != 1 || got.Bytes != 7 || got.OpsPerSecond != 1.5 {
			t.Fatalf("got %+v, want %+v", got, want)
		}
	})
}

func TestOnlyDecimalsAreVersions(t *testing.T) {
	for _, text := range []string{"", "-1", "+1", " 1", "0x1", "1.0", "18446744073709551616"} {
		if _, err := kv.ParseVersion(text); !errors.Is(err, kv.ErrInvalid) {
			t.Errorf("ParseVersion(%q) gives %v", text, err)
		}
	}
	for _, text := range []string{`{"version":1}`, `{"version":"x"}`, `{"key_base64":"!"}`} {
		if err := json.Unmarshal([]byte(text), new(kv.Record)); err == nil {
			t.Errorf("%s was taken for a record", text)
		}
	}
}
