package client

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/caracal-kv/caracal/client/internal/archive"
	"github.com/caracal-kv/caracal/internal/userinput"
	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

// Progress is told after so many entries, or so many bytes of them.
const progressEntries, progressBytes = 1024, 1 << 20

// BackupOptions changes what Backup does. The zero value takes every schema.
type BackupOptions struct {
	// Only names the schemas to take.
	Only     []string
	Progress func(Progress)
}

// Progress says how far a backup or a restore has come with a schema.
type Progress struct {
	Schema string
	// Checking says that a restore is still reading the backup through, and has written nothing.
	Checking bool
	// Total is zero in a backup.
	Entries, Total int64
}

// meter counts entries for a function that may be nil.
type meter struct {
	Progress
	tell  func(Progress)
	bytes int
}

func (m *meter) count(o *kv.Op) {
	if m.bytes += len(o.Key) + len(o.Value); m.tell != nil && (m.Entries%progressEntries == 0 || m.bytes > progressBytes) {
		m.bytes = 0
		m.tell(m.Progress)
	}
	m.Entries++
}

// Backup writes schemas and their records to dir, which must be empty or not exist, while
// the cluster serves. It holds every write that was acknowledged before the call. A schema with
// kv.Raft replication is as it was between two transactions, each schema at another time.
// If it fails it removes what it has written. dir is a local path: a URL or "-" is kv.ErrInvalid.
func (c *Client) Backup(ctx context.Context, dir string, options BackupOptions) (kv.Backup, error) {
	err := userinput.CheckBackupTarget(dir)
	if err != nil {
		return kv.Backup{}, err
	}
	m := &archive.Manifest{ID: fmt.Sprintf("%016x", rand.Uint64()), Started: time.Now().UTC()}
	schemas, err := ask(ctx, c, wire.Schemas, len(options.Only) == 0)
	if err != nil {
		return kv.Backup{}, err
	}
	schemas, missing := choose(schemas, options.Only, func(s kv.Schema) string { return s.Name })
	if len(missing) > 0 {
		return kv.Backup{}, lut.NoSchema(missing[0])
	}
	w, err := archive.Create(dir)
	if err != nil {
		return kv.Backup{}, err
	}
	defer w.Abandon()
	schemas = slices.DeleteFunc(schemas, func(s kv.Schema) bool { return loadingName.MatchString(s.Name) })
	for _, schema := range schemas {
		saved, err := c.Schema(schema.Name).save(ctx, w, schema, &meter{Progress: Progress{Schema: schema.Name}, tell: options.Progress})
		switch {
		case err == nil:
			m.Schemas = append(m.Schemas, saved)
		case !errors.Is(err, kv.ErrNoSchema) || len(options.Only) > 0: // or else it has been dropped meanwhile
			return kv.Backup{}, fmt.Errorf("the backup failed in schema %q: %w", schema.Name, err)
		}
	}
	if err := c.confirm(ctx, schemas, m, len(options.Only) == 0); err != nil {
		return kv.Backup{}, err
	}
	m.Finished = time.Now().UTC()
	if err := w.Finish(m); err != nil {
		return kv.Backup{}, err
	}
	return summary(m), nil
}

// confirm sees that each schema which was listed at first, and exists now, has been saved as what it is.
func (c *Client) confirm(ctx context.Context, listed []kv.Schema, m *archive.Manifest, fresh bool) error {
	now, err := ask(ctx, c, wire.Schemas, fresh)
	for _, s := range now {
		saved := slices.ContainsFunc(m.Schemas, func(o archive.Schema) bool { return o.Name == s.Name && o.Rules == s.Rules && o.Store == s.Store })
		if !saved && slices.ContainsFunc(listed, func(o kv.Schema) bool { return o.Name == s.Name }) {
			return kv.ErrRefused.Withf("schema %q was dropped and made again during the backup: run it again", s.Name)
		}
	}
	return err
}

// choose returns the items with some names, or all if there is none, and the names that no item has.
func choose[T any](items []T, names []string, name func(T) string) (chosen []T, missing []string) {
	missing = slices.Clone(names)
	for _, item := range items {
		if len(names) == 0 || slices.Contains(names, name(item)) {
			chosen, missing = append(chosen, item), slices.DeleteFunc(missing, func(n string) bool { return n == name(item) })
		}
	}
	return chosen, missing
}

func summary(m *archive.Manifest) kv.Backup {
	b := kv.Backup{ID: m.ID, Started: m.Started, Finished: m.Finished, Schemas: []kv.BackupSchema{}}
	for _, s := range m.Schemas {
		b.Schemas = append(b.Schemas, kv.BackupSchema{Name: s.Name, Entries: s.Entries, Bytes: s.Bytes})
	}
	return b
}

func (s *Schema) save(ctx context.Context, w *archive.Writer, schema kv.Schema, m *meter) (_ archive.Schema, err error) {
	saved := archive.Schema{Name: s.name, Rules: schema.Rules, Replicas: schema.Replicas, Store: schema.Store}
	read := s.readLatest
	if schema.Replication == kv.Raft {
		read = s.readCut
	}
	saved.File, err = w.Add(func(add func(kv.Op) error) error {
		err := read(ctx, func(o kv.Op) error {
			m.count(&o)
			return add(o)
		})
		if err == nil {
			saved.Boundaries, err = s.pinned(ctx)
		}
		return err
	})
	return saved, err
}

func (s *Schema) pinned(ctx context.Context) (boundaries [][]byte, _ error) {
	partitions, err := s.Partitions(ctx)
	for _, p := range partitions {
		if p.Pinned {
			boundaries = append(boundaries, p.Range.Start)
		}
	}
	return boundaries, err
}

// readCut gives the records, and their changes until they add up to one state.
func (s *Schema) readCut(ctx context.Context, add func(kv.Op) error) error {
	for event, err := range s.Watch(ctx, kv.Range{}, Contents()) {
		switch r := &event.Record; {
		case err != nil && ctx.Err() != nil:
			return giveUp(err, nil, false)
		case err != nil || event.Kind == kv.EventReady:
			return err
		case event.Kind == kv.EventPut:
			err = add(kv.Op{Kind: kv.OpPut, Key: r.Key, Value: r.Value, Expires: r.Expires})
		case event.IsChange():
			err = add(kv.Delete(r.Key))
		}
		if err != nil {
			return err
		}
	}
	return errClosed
}

func (s *Schema) readLatest(ctx context.Context, add func(kv.Op) error) error {
	for record, err := range s.Scan(ctx, kv.Range{}, Latest()) {
		if err != nil {
			return err
		}
		for _, one := range slices.Backward(record.Values()) {
			if err := add(kv.Op{Kind: kv.OpPut, Key: record.Key, Value: one.Value, Expires: one.Expires}); err != nil {
				return err
			}
		}
	}
	return nil
}
