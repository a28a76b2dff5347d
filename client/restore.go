package client

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"

	"github.com/caracal-kv/caracal/client/internal/archive"
	"github.com/caracal-kv/caracal/internal/userinput"
	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
)

// What a restore sends at once.
const batchEntries, batchBytes = 2048, 1 << 20

// loadingName matches the temporary name under which a schema is loaded: its backup's ID and a random
// number for each try. The schema gets its real name only when it is complete, so no client sees a
// part of it under that name.
var loadingName = regexp.MustCompile(`^restoring-[0-9a-f]{16}-[0-9a-f]{8}$`)

// RestoreOptions changes what Restore does. The zero value takes every schema.
type RestoreOptions struct {
	// Only names the schemas to take, and As gives another name to the schema, if Only names just one.
	Only []string
	As   string
	// Replace drops a schema of the same name, once the schema from the backup is completely loaded.
	Replace  bool
	Progress func(Progress)
}

// CheckBackup reads the backup in dir through, and returns kv.ErrInvalid if it is unfinished
// or damaged. It needs no cluster.
func CheckBackup(ctx context.Context, dir string, options BackupOptions) (kv.Backup, error) {
	m, err := openBackup(dir, options.Only)
	if err == nil {
		err = checkFiles(ctx, dir, m, options.Progress)
	}
	if err != nil {
		return kv.Backup{}, err
	}
	return summary(m), nil
}

func openBackup(dir string, only []string) (*archive.Manifest, error) {
	err := userinput.CheckBackupSource(dir)
	if err != nil {
		return nil, err
	}
	m, err := archive.Open(dir)
	if err != nil {
		return nil, err
	}
	var missing []string
	m.Schemas, missing = choose(m.Schemas, only, func(s archive.Schema) string { return s.Name })
	if len(missing) > 0 {
		return nil, kv.ErrInvalid.Withf("the backup has no schema %.80q: `caracal restore --check` lists those that it has", missing[0])
	}
	return m, nil
}

func checkFiles(ctx context.Context, dir string, m *archive.Manifest, report func(Progress)) error {
	for _, s := range m.Schemas {
		if _, err := (kv.SchemaSpec{Name: s.Name, Replicas: s.Replicas, Store: s.Store}).Resolve(); err != nil {
			return err
		}
		counted := meter{Progress: Progress{Schema: s.Name, Checking: true, Total: s.Entries}, report: report}
		for o, err := range s.Read(dir) {
			err = cmp.Or(err, ctx.Err())
			if err != nil {
				return err
			}
			counted.count(&o)
		}
	}
	return nil
}

// Restore makes the schemas of the backup in dir, with their records and expiries. Records get
// new versions. It writes nothing unless the backup is sound and the names are free. A
// kv.DefaultSchema of one partition with no records counts as free.
//
// Each schema appears whole or not at all. Called again after a failure, Restore keeps the
// schemas that it has finished, unless it is to replace them.
func (c *Client) Restore(ctx context.Context, dir string, options RestoreOptions) (kv.Backup, error) {
	m, err := openBackup(dir, options.Only)
	if err != nil {
		return kv.Backup{}, err
	}
	if options.As != "" && len(options.Only) != 1 {
		return kv.Backup{}, kv.ErrInvalid.Withf("only one schema can take the name %.80q: say which, with --only", options.As)
	}
	if options.As != "" {
		m.Schemas[0].Name = options.As
	}
	r := restore{client: c, dir: dir, id: m.ID, RestoreOptions: options}
	done := summary(m)
	for i := range m.Schemas { // before the long read, so that a name that is taken costs no time
		done.Schemas[i].Kept, err = r.admit(ctx, &m.Schemas[i])
		if err != nil {
			return kv.Backup{}, err
		}
	}
	if err := checkFiles(ctx, dir, m, options.Progress); err != nil {
		return kv.Backup{}, err
	}
	if err := r.dropUnfinished(ctx); err != nil {
		return kv.Backup{}, err
	}
	for i := range m.Schemas {
		if done.Schemas[i].Kept != "" {
			continue
		}
		if err := r.restore(ctx, &m.Schemas[i]); err != nil {
			return kv.Backup{}, fmt.Errorf("the restore stopped in schema %q: %w: run `caracal restore` again", m.Schemas[i].Name, err)
		}
	}
	return done, nil
}

type restore struct {
	RestoreOptions
	client  *Client
	dir, id string
}

// admit decides what to do about a schema of the backup. It returns an error if the cluster has a
// schema of that name which may not be replaced. It returns a reason if the cluster's schema is to be
// kept as it is, and neither if the backup's schema is to be restored.
func (r *restore) admit(ctx context.Context, s *archive.Schema) (kept string, _ error) {
	schemas, err := query(ctx, r.client, wire.Schemas, true)
	at := slices.IndexFunc(schemas, func(one kv.Schema) bool { return one.Name == s.Name })
	switch {
	case err != nil || at < 0 || r.Replace:
		return "", err
	case schemas[at].RestoredFrom == r.origin(s):
		return "it has been restored from this backup before", nil
	case s.Name == kv.DefaultSchema && s.Entries == 0:
		return "the backup's has no records", nil
	}
	// Only a default schema that is as a new cluster has it may be replaced without being asked.
	if s.Name != kv.DefaultSchema || schemas[at].Partitions > 1 || schemas[at].Replication != kv.Raft {
		return "", errNameTaken(s.Name)
	}
	for _, err := range r.client.Schema(s.Name).Scan(ctx, kv.Range{}, Limit(1), KeysOnly()) {
		// The schema may be listed and yet gone, if an earlier restore stopped while it dropped it.
		if !errors.Is(err, kv.ErrNoSchema) {
			return "", cmp.Or(err, errNameTaken(s.Name))
		}
	}
	return "", nil
}

func errNameTaken(name string) error {
	return kv.ErrSchemaExists.Withf("schema %q exists: pass --replace to drop it for the backup's, or restore beside it with `caracal restore DIR --only NAME --as OTHER`", name)
}

// origin names the backup and the schema in it. The restored schema keeps that name, by which a later
// restore recognizes it.
func (r *restore) origin(s *archive.Schema) string {
	if r.As != "" {
		return r.id + "/" + r.Only[0]
	}
	return r.id + "/" + s.Name
}

func (r *restore) loadingPrefix() string { return "restoring-" + r.id + "-" }

// dropUnfinished drops what earlier tries to restore this backup have left half loaded.
func (r *restore) dropUnfinished(ctx context.Context) error {
	schemas, err := query(ctx, r.client, wire.Schemas, true)
	for _, s := range schemas {
		if err == nil && loadingName.MatchString(s.Name) && strings.HasPrefix(s.Name, r.loadingPrefix()) {
			err = r.drop(ctx, wire.Drop{Name: s.Name})
		}
	}
	return err
}

func (r *restore) drop(ctx context.Context, what wire.Drop) error {
	if err := change(ctx, r.client, wire.DropSchema, what); !errors.Is(err, kv.ErrNoSchema) {
		return err
	}
	return nil
}

func (r *restore) restore(ctx context.Context, s *archive.Schema) error {
	loading := r.client.Schema(fmt.Sprintf("%s%08x", r.loadingPrefix(), rand.Uint32()))
	if err := r.create(ctx, loading, s); err != nil {
		return err
	}
	if err := r.load(ctx, loading, s); err != nil {
		return err
	}
	if r.Replace || s.Name == kv.DefaultSchema {
		if err := r.drop(ctx, wire.Drop{Name: s.Name, IfEmpty: !r.Replace}); errors.Is(err, kv.ErrConditionFailed) {
			return errNameTaken(s.Name)
		} else if err != nil {
			return err
		}
	}
	return change(ctx, r.client, wire.Install, wire.Restored{Loaded: loading.name, Name: s.Name, Backup: r.origin(s)})
}

func (r *restore) create(ctx context.Context, loading *Schema, s *archive.Schema) error {
	spec := kv.SchemaSpec{Name: loading.name, Rules: s.Rules, Replicas: s.Replicas, Store: s.Store, SplitAt: s.Boundaries}
	// There may be more boundaries than a schema can start with. The rest are made by splits.
	for len(spec.SplitAt) > 0 {
		if _, err := spec.Resolve(); err == nil {
			break
		}
		spec.SplitAt = spec.SplitAt[:len(spec.SplitAt)/2]
	}
	err := r.client.CreateSchema(ctx, spec)
	for _, key := range s.Boundaries[len(spec.SplitAt):] {
		traceAdvance(ctx)
		if err == nil {
			err = loading.Split(ctx, key)
		}
	}
	return err
}

func (r *restore) load(ctx context.Context, loading *Schema, s *archive.Schema) error {
	counted := meter{Progress: Progress{Schema: s.Name, Total: s.Entries}, report: r.Progress}
	var batch []kv.Op
	size := 0
	for o, err := range s.Read(r.dir) {
		if err == nil && (len(batch) == batchEntries || size > batchBytes) {
			err = loading.apply(ctx, s.Replication, batch)
			batch = batch[:0]
			size = 0
		}
		if err != nil {
			return err
		}
		batch = append(batch, o)
		size += len(o.Key) + len(o.Value)
		counted.count(&o)
	}
	return loading.apply(ctx, s.Replication, batch)
}

// apply writes a batch of a backup's entries, and keeps the order of each key's entries. In the data
// plane the entries are all puts, and the entries of one key are next to each other.
func (s *Schema) apply(ctx context.Context, replication kv.Replication, batch []kv.Op) error {
	defer traceAdvance(ctx)
	if replication == kv.Raft {
		_, err := s.Txn(ctx, kv.Txn{Then: batch})
		return err
	}
	return inParallel(len(batch), func(first int) (err error) {
		key := batch[first].Key
		if first > 0 && bytes.Equal(batch[first-1].Key, key) {
			return nil // The call for the key's first entry writes them all.
		}
		for i := first; i < len(batch) && bytes.Equal(batch[i].Key, key) && err == nil; i++ {
			if o := &batch[i]; o.Expires.IsZero() {
				_, err = s.Put(ctx, key, o.Value)
			} else {
				_, err = s.Put(ctx, key, o.Value, ExpiresAt(o.Expires))
			}
		}
		return err
	})
}
