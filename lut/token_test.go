package lut_test

import (
	"bytes"
	"fmt"
	"slices"
	"testing"

	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

func TestTokensOutlastEncodingUntilRevoked(t *testing.T) {
	a := lut.Token{Hash: lut.HashToken("a"), Name: "a", Rights: kv.Rights{Read: []string{"s"}}}
	b := lut.Token{Hash: lut.HashToken("b")}
	both, _ := lut.Empty().Apply(&lut.Delta{Head: lut.Head{Version: 1}, Tokens: []lut.Token{a, b}})
	one, _ := both.Apply(&lut.Delta{Head: lut.Head{Version: 2}, Revoke: []lut.TokenID{b.Hash.ID()}})
	encoded, _ := one.Encode()
	one, err := lut.Decode(encoded)
	if err != nil || !one.TokenWith("a").Rights.MayRead("s") || one.TokenWith("b") != nil || both.TokenWith("b") == nil || both.TokenWith("") != nil {
		t.Errorf("the tokens are %+v, and then %+v (%v)", both.Tokens(), one.Tokens(), err)
	}
}

func TestASchemasExcerptHasNoOtherSchemasKeys(t *testing.T) {
	ids := []lut.SchemaID{0x01000001, 0x01000002, 0x01000003} // in one sub-store
	delta := &lut.Delta{Head: lut.Head{Version: 1}, Groups: []lut.Group{{ID: 0, Hosts: []kv.HostID{1}}, {ID: 1, Hosts: []kv.HostID{2}}, {ID: 2, Hosts: []kv.HostID{3}}}}
	for n, id := range ids {
		delta.Schemas = append(delta.Schemas, lut.Schema{ID: id})
		delta.Assign = append(delta.Assign, lut.Assignment{ID: id.Prefix()})
		for i := range []int{1, 700, 1}[n] {
			delta.Assign = append(delta.Assign, lut.Assignment{ID: id.Key(fmt.Appendf(nil, "%s%04d", []string{"secret", "own", "secret"}[n], i)), Group: lut.GroupID(i % 3)})
		}
	}
	table, err := lut.Empty().Apply(delta)
	if err != nil {
		t.Fatal(err)
	}
	var cache lut.Cache
	shared := false
	for _, a := range delta.Assign[2:703] {
		excerpt := table.SchemaExcerpt(a.ID)
		if err := cache.Add(excerpt); err != nil || !slices.Equal(cache.HostsFor(a.ID), table.HostsFor(a.ID)) {
			t.Fatalf("%q is on %v (%v)", a.ID, cache.HostsFor(a.ID), err)
		}
		shared = shared || bytes.Contains(table.Excerpt(a.ID).Page, []byte("ecret"))
		if bytes.Contains(append(excerpt.End, excerpt.Page...), []byte("ecret")) {
			t.Fatalf("the excerpt of %q has another schema's key", a.ID)
		}
	}
	if !shared {
		t.Error("no page is shared with another schema")
	}
}
