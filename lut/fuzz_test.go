package lut_test

import (
	"fmt"
	"testing"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

func FuzzDelta(f *testing.F) {
	table := withSchema(f, next(f, lut.Empty(), founding()), 3)
	head := table.Head
	schema := lut.NthSchema(1)
	head.Version++
	for _, d := range []lut.Delta{
		{Hosts: []lut.Host{{ID: 9, Address: "nine:1"}}, Groups: []lut.Group{{ID: 1, Hosts: []kv.HostID{9}}}},
		{Assign: []lut.Assignment{{ID: schema.Key([]byte("a")), Group: 1}, {ID: schema.Key([]byte("b"))}}, Remove: [][]byte{schema.Prefix()}},
		{Drop: []lut.SchemaID{schema}, Schemas: []lut.Schema{{ID: lut.NthSchema(2), Name: "t"}}},
	} {
		d.Head = head
		f.Add(codec.Marshal(d))
	}
	f.Fuzz(func(t *testing.T, input []byte) {
		d, err := codec.Unmarshal[lut.Delta](input)
		if err != nil {
			return
		}
		if after, err := table.Apply(&d); err == nil {
			after.Excerpt(schema.Prefix())
			if fmt.Sprint(listingOf(reencode(t, after))) != fmt.Sprint(listingOf(after)) {
				t.Error("the table changes when it is passed on")
			}
		}
	})
}
