package protocols_test

import (
	"testing"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/replication"
	"github.com/caracal-kv/caracal/replication/protocols"
)

func FuzzItems(f *testing.F) {
	f.Add(replication.AppendItems(nil, replication.Item{Key: []byte("k"), Cell: replication.Cell{Version: 1, Writer: 2, Expires: 3, Value: []byte("v")}}))
	f.Fuzz(func(t *testing.T, data []byte) {
		r := codec.NewReader(data)
		items := replication.ReadItems(&r)
		again := codec.NewReader(replication.AppendItems(nil, items...))
		for i, item := range replication.ReadItems(&again) {
			// A cell with siblings is decoded when it is shown.
			protocols.Named(kv.Async).Resolver(kv.Rules{Conflicts: kv.KeepSiblings}).Show(item.Cell, 0)
			if item.Sum() != items[i].Sum() {
				t.Errorf("%+v comes back as %+v", items[i], item)
			}
		}
	})
}

// A message that cannot be read is dropped, and one that can leaves the replica running.
func FuzzDataMessage(f *testing.F) {
	for _, name := range []kv.Replication{kv.ABD, kv.Chain} {
		w := newWorld(1, kv.Rules{Replication: name}, 1, 2, 3)
		w.tend(w.nodes[1])
		for _, n := range w.nodes[1:4] {
			n.follow()
		}
		w.nodes[1].submit(&call{op: op.Op{Kind: op.Put, Key: schema.Key(nil), Version: 1}, done: func(op.Result) {}})
		for _, l := range w.messages {
			f.Add(name == kv.Chain, l.body)
		}
	}
	f.Fuzz(func(t *testing.T, chain bool, body []byte) {
		w := newWorld(1, kv.Rules{Replication: map[bool]kv.Replication{false: kv.ABD, true: kv.Chain}[chain]}, 1, 2, 3)
		w.tend(w.nodes[1])
		for _, n := range w.nodes[1:4] {
			n.follow()
			n.instance.Receive(w.nodes[2].self, body)
			n.tick()
			if n.instance.Server(false) != n.self.Host {
				t.Errorf("host %d no longer serves", n.self.Host)
			}
		}
	})
}
