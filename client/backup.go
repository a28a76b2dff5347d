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

// BackupOptions changes what Backup does. The zero value takes every schema.
type BackupOptions struct {
	// Only names the schemas to take.
	Only     []string
	Progress func(Progress)
}

// Backup writes schemas and their records to dir, which must be empty or not exist, while
// the cluster serves. It holds every write that was acknowledged before the call. A schema with
// kv.Raft replication is saved as it was between two transactions, each schema at its own moment.
// If Backup fails it removes what it has written. dir is a local path: a URL or "-" is kv.ErrInvalid.
func (c *Client) Backup(ctx context.Context, dir string, options BackupOptions) (kv.Backup, error) {
	err := userinput.CheckBackupTarget(dir)
	if err != nil {
		return kv.Backup{}, err
	}
	m := &archive.Manifest{ID: fmt.Sprintf("%016x", rand.Uint64()), Started: time.Now().UTC()}
	schemas, err := query(ctx, c, wire.Schemas, len(options.Only) == 0)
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
	// A schema that a restore is still loading is left out.
	schemas = slices.DeleteFunc(schemas, func(s kv.Schema) bool { return loadingName.MatchString(s.Name) })
	for _, schema := range schemas {
		counted := &meter{Progress: Progress{Schema: schema.Name}, report: options.Progress}
		saved, err := c.Schema(schema.Name).save(ctx, w, schema, counted)
		switch {
		case err == nil:
			m.Schemas = append(m.Schemas, saved)
		case errors.Is(err, kv.ErrNoSchema) && len(options.Only) == 0:
			// The schema has been dropped meanwhile, and nobody has asked for it by name.
		default:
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

// confirm checks that each schema which was listed at the start, and exists now, has been saved with
// the protocol and the store that it has now. Otherwise it was dropped and created again meanwhile.
func (c *Client) confirm(ctx context.Context, listed []kv.Schema, m *archive.Manifest, fresh bool) error {
	now, err := query(ctx, c, wire.Schemas, fresh)
	for _, s := range now {
		saved := slices.ContainsFunc(m.Schemas, func(o archive.Schema) bool { return o.Name == s.Name && o.Rules == s.Rules && o.Store == s.Store })
		if !saved && slices.ContainsFunc(listed, func(o kv.Schema) bool { return o.Name == s.Name }) {
			return kv.ErrRefused.Withf("schema %q was dropped and made again during the backup: run it again", s.Name)
		}
	}
	return err
}

// choose returns the items that have one of the names, or all items if there are no names. It also
// returns the names that no item has.
func choose[T any](items []T, names []string, name func(T) string) (chosen []T, missing []string) {
	missing = slices.Clone(names)
	for _, item := range items {
		if len(names) == 0 || slices.Contains(names, name(item)) {
			chosen = append(chosen, item)
			missing = slices.DeleteFunc(missing, func(n string) bool { return n == name(item) })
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

// save writes the schema's file, and returns its entry in the manifest.
func (s *Schema) save(ctx context.Context, w *archive.Writer, schema kv.Schema, m *meter) (_ archive.Schema, err error) {
	saved := archive.Schema{Name: s.name, Rules: schema.Rules, Replicas: schema.Replicas, Store: schema.Store}
	read := s.readLatest
	if schema.Replication == kv.Raft {
		read = s.readConsistent
	}
	saved.File, err = w.Add(func(add func(kv.Op) error) error {
		err := read(ctx, func(o kv.Op) error {
			m.count(&o)
			return add(o)
		})
		if err == nil {
			saved.Boundaries, err = s.pinnedBoundaries(ctx)
		}
		return err
	})
	return saved, err
}

// pinnedBoundaries returns the boundaries between partitions that a user has chosen.
func (s *Schema) pinnedBoundaries(ctx context.Context) (boundaries [][]byte, _ error) {
	partitions, err := s.Partitions(ctx)
	for _, p := range partitions {
		if p.Pinned {
			boundaries = append(boundaries, p.Range.Start)
		}
	}
	return boundaries, err
}

// readConsistent passes add a sequence of puts and deletes which, applied in order, give the schema as
// it was between two transactions. It is for kv.Raft replication.
//
// A scan cannot do that. It reads each page at another moment, so it could hold half of a transaction,
// and hosts keep no old versions from which to read the whole schema at one moment. So the backup
// is a watch of the whole schema:
//
//  1. The watch begins with the contents, which are such a scan.
//  2. Once a page has been read, the watch also yields the later changes to that page's keys.
//  3. After the last page the watch chooses one version, above every partition's clock. It brings
//     all keys up to that version and no further, and then yields kv.EventReady.
//
// Versions are a serial order of all transactions, so the events before kv.EventReady add up to a
// consistent state. That state has every write that was acknowledged before the backup began. Each
// event goes straight to the file, so memory does not grow with the data. The price is that a key
// may be in the file several times, and that a backup ends only if it reads faster than others write.
func (s *Schema) readConsistent(ctx context.Context, add func(kv.Op) error) error {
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

// readLatest passes add a put for each value that a scan finds. It is for the data plane, which has no
// watches. A key's latest sibling comes last, so that it is also the latest after a restore.
func (s *Schema) readLatest(ctx context.Context, add func(kv.Op) error) error {
	for record, err := range s.Scan(ctx, kv.Range{}, Latest()) {
		if err != nil {
			return err
		}
		for _, sibling := range slices.Backward(record.Values()) {
			if err := add(kv.Op{Kind: kv.OpPut, Key: record.Key, Value: sibling.Value, Expires: sibling.Expires}); err != nil {
				return err
			}
		}
	}
	return nil
}
