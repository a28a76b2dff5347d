package main

import (
	"bytes"
	"encoding/binary"
	"encoding/gob"
	"io"

	sm "github.com/lni/dragonboat/v4/statemachine"
)

// A command is a key of keyBytes, and its value.
const keyBytes = 8

// machine is one group's records.
type machine struct{ values map[uint64][]byte }

func newMachine(_, _ uint64) sm.IStateMachine { return &machine{values: map[uint64][]byte{}} }

func (m *machine) Update(entry sm.Entry) (sm.Result, error) {
	m.values[binary.BigEndian.Uint64(entry.Cmd)] = bytes.Clone(entry.Cmd[keyBytes:])
	return sm.Result{Value: entry.Index}, nil
}

func (m *machine) Lookup(query any) (any, error) {
	key, _ := query.(uint64)
	return m.values[key], nil
}

func (m *machine) SaveSnapshot(w io.Writer, _ sm.ISnapshotFileCollection, _ <-chan struct{}) error {
	return gob.NewEncoder(w).Encode(m.values)
}

func (m *machine) RecoverFromSnapshot(r io.Reader, _ []sm.SnapshotFile, _ <-chan struct{}) error {
	clear(m.values)
	return gob.NewDecoder(r).Decode(&m.values)
}

func (m *machine) Close() error { return nil }
