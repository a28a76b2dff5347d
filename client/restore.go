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

// A schema is loaded under such a name, with its backup's ID and a number for each try,
// and takes its own once it is whole.
var loadingName = regexp.MustCompile(`^restoring-[0-9a-f]{16}-[0-9a-f]{8}$`)

// RestoreOptions changes what Restore does. The zero value takes every schema.
type RestoreOptions struct {
	// Only names the schemas to take, and As gives another name to the one that it names.
	Only []string
	As   string
	// Replace drops a schema of the same name, once the one from the backup is whole.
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
	if m.Schemas, missing = choose(m.Schemas, only, func(s archive.Schema) string { return s.Name }); len(missing) > 0 {
		return nil, kv.ErrInvalid.Withf("the backup has no schema %.80q: `caracal restore --check` lists those that it has", missing[0])
	}
	return m, nil
}

func checkFiles(ctx context.Context, dir string, m *archive.Manifest, tell func(Progress)) error {
	for _, s := range m.Schemas {
		if _, err := (kv.SchemaSpec{Name: s.Name, Replicas: s.Replicas, Store: s.Store}).Resolve(); err != nil {
			return err
		}
		counted := meter{Progress: Progress{Schema: s.Name, Checking: true, Total: s.Entries}, tell: tell}
		for o, err := range s.Read(dir) {
			if err = cmp.Or(err, ctx.Err()); err != nil {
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
// Each schema appears whole or not at all. Called again after a failure, it keeps those
// that it has finished, unless it is to replace them.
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
	r, done := restore{client: c, dir: dir, id: m.ID, RestoreOptions: options}, summary(m)
	for i := range m.Schemas { // before the long read, so that a name that is taken costs no time
		if done.Schemas[i].Kept, err = r.admit(ctx, &m.Schemas[i]); err != nil {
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

// admit returns an error if the schema's name may not be taken, or why it need not be.
func (r *restore) admit(ctx context.Context, s *archive.Schema) (kept string, _ error) {
	schemas, err := ask(ctx, r.client, wire.Schemas, true)
	at := slices.IndexFunc(schemas, func(one kv.Schema) bool { return one.Name == s.Name })
	switch {
	case err != nil || at < 0 || r.Replace:
		return "", err
	case schemas[at].RestoredFrom == r.origin(s):
		return "it has been restored from this backup before", nil
	case s.Name == kv.DefaultSchema && s.Entries == 0:
		return "the backup's has no records", nil
	}
	if s.Name != kv.DefaultSchema || schemas[at].Partitions > 1 || schemas[at].Replication != kv.Raft {
		return "", taken(s.Name)
	}
	for _, err := range r.client.Schema(s.Name).Scan(ctx, kv.Range{}, Limit(1), KeysOnly()) {
		if !errors.Is(err, kv.ErrNoSchema) { // as after a restore that stopped while it replaced it
			return "", cmp.Or(err, taken(s.Name))
		}
	}
	return "", nil
}

func taken(name string) error {
	return kv.ErrSchemaExists.Withf("schema %q exists: pass --replace to drop it for the backup's, or restore beside it with `caracal restore DIR --only NAME --as OTHER`", name)
}

func (r *restore) origin(s *archive.Schema) string {
	if r.As != "" {
		return r.id + "/" + r.Only[0]
	}
	return r.id + "/" + s.Name
}

func (r *restore) loadingPrefix() string { return "restoring-" + r.id + "-" }

func (r *restore) dropUnfinished(ctx context.Context) error {
	schemas, err := ask(ctx, r.client, wire.Schemas, true)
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
			return taken(s.Name)
		} else if err != nil {
			return err
		}
	}
	return change(ctx, r.client, wire.Install, wire.Restored{Loaded: loading.name, Name: s.Name, Backup: r.origin(s)})
}

func (r *restore) create(ctx context.Context, loading *Schema, s *archive.Schema) error {
	spec := kv.SchemaSpec{Name: loading.name, Rules: s.Rules, Replicas: s.Replicas, Store: s.Store, SplitAt: s.Boundaries}
	for _, err := spec.Resolve(); err != nil && len(spec.SplitAt) > 0; _, err = spec.Resolve() {
		spec.SplitAt = spec.SplitAt[:len(spec.SplitAt)/2] // more than a schema can start with
	}
	err := r.client.CreateSchema(ctx, spec)
	for _, key := range s.Boundaries[len(spec.SplitAt):] {
		if traceAdvance(ctx); err == nil {
			err = loading.Split(ctx, key)
		}
	}
	return err
}

func (r *restore) load(ctx context.Context, loading *Schema, s *archive.Schema) error {
	counted := meter{Progress: Progress{Schema: s.Name, Total: s.Entries}, tell: r.Progress}
	var batch []kv.Op
	size := 0
	for o, err := range s.Read(r.dir) {
		if err == nil && (len(batch) == batchEntries || size > batchBytes) {
			err = loading.apply(ctx, s.Replication, batch)
			batch, size = batch[:0], 0
		}
		if err != nil {
			return err
		}
		batch, size = append(batch, o), size+len(o.Key)+len(o.Value)
		counted.count(&o)
	}
	return loading.apply(ctx, s.Replication, batch)
}

// apply keeps the order of each key's entries. Beside the log they are all puts, and a key's are neighbours.
func (s *Schema) apply(ctx context.Context, replication kv.Replication, batch []kv.Op) error {
	defer traceAdvance(ctx)
	if replication == kv.Raft {
		_, err := s.Txn(ctx, kv.Txn{Then: batch})
		return err
	}
	return inParallel(len(batch), func(first int) (err error) {
		key := batch[first].Key
		if first > 0 && bytes.Equal(batch[first-1].Key, key) {
			return nil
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
