package dataplane

import "testing"

func FuzzLocalState(f *testing.F) {
	f.Add(LocalState{InSync: true, QueueWatermark: 7, Bytes: 100, OldestTombstone: 3, NextExpiry: 9}.encode())
	f.Fuzz(func(t *testing.T, stored []byte) {
		s, err := decodeLocalState(stored)
		if err != nil {
			return
		}
		if again, err := decodeLocalState(s.encode()); err != nil || again != s {
			t.Errorf("%+v comes back as %+v, %v", s, again, err)
		}
	})
}
