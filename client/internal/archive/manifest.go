// Package archive reads and writes the files of a backup.
//
// A backup is a directory with a file for each schema, and a manifest. The manifest is
// written last and has every file's checksum and its own, so a backup that is unfinished,
// damaged or mixed with another does not open. docs/backup.md has the format.
package archive

import (
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"time"

	"github.com/caracal-kv/caracal/kv"
)

const (
	format           = 1
	manifestName     = "manifest.json"
	maxManifestBytes = 256 << 20
)

var validID = regexp.MustCompile(`^[0-9a-f]{16}$`)

// Manifest lists what a backup holds.
type Manifest struct {
	ID       string    `json:"id"`
	Started  time.Time `json:"started"`
	Finished time.Time `json:"finished"`
	Schemas  []Schema  `json:"schemas"`
}

// Schema is one schema of a backup.
type Schema struct {
	Name string `json:"name"`
	kv.Rules
	Replicas int      `json:"replicas"`
	Store    kv.Store `json:"store"`
	// Boundaries has the partition boundaries that users have chosen.
	Boundaries [][]byte `json:"boundaries_base64,omitempty"`
	File
}

// File describes a schema's file.
type File struct {
	Number  int    `json:"file"`
	Entries int64  `json:"entries"`
	Bytes   int64  `json:"bytes"`
	SHA256  string `json:"sha256"`
}

func (f *File) name() string { return fmt.Sprintf("%05d.zst", f.Number) }

type envelope struct {
	Format int             `json:"format"`
	SHA256 string          `json:"sha256"`
	Backup json.RawMessage `json:"backup"`
}

func checksum(b []byte) string { return fmt.Sprintf("%x", sha256.Sum256(b)) }

func (m *Manifest) encode() ([]byte, error) {
	body, err := json.MarshalIndent(m, "", "  ")
	if len(body) > maxManifestBytes/2 {
		return nil, kv.ErrTooLarge.Withf("the schemas have too many boundaries for one backup: make several backups, each of some of the schemas")
	}
	return fmt.Appendf(nil, `{"format": %d, "sha256": %q, "backup": %s}`+"\n", format, checksum(body), body), err
}

func damaged(dir, name string, why error) error {
	return kv.ErrInvalid.Withf("the backup in %q is damaged (%s: %v): use another copy or another backup", dir, name, why)
}

// Open reads the manifest of the backup in dir.
func Open(dir string) (*Manifest, error) {
	file, err := os.Open(filepath.Join(dir, manifestName))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, kv.ErrInvalid.Withf("%q has no %s, so it is not a backup, or the backup is unfinished: name the directory of a finished backup", dir, manifestName)
	}
	if err != nil {
		return nil, kv.ErrInvalid.Withf("cannot read the backup: %v: name a directory that you may read", err)
	}
	defer func() { _ = file.Close() }()
	text, err := io.ReadAll(io.LimitReader(file, maxManifestBytes))
	var e envelope
	if err == nil {
		err = json.Unmarshal(text, &e)
	}
	if err == nil && e.Format > format {
		return nil, kv.ErrInvalid.Withf("the backup in %q has format %d, and this build reads %d: use a newer build", dir, e.Format, format)
	}
	if err != nil {
		return nil, damaged(dir, manifestName, err)
	}
	if e.Format != format || checksum(e.Backup) != e.SHA256 {
		return nil, damaged(dir, manifestName, errChecksum)
	}
	m := new(Manifest)
	if err := json.Unmarshal(e.Backup, m); err != nil || !validID.MatchString(m.ID) {
		return nil, damaged(dir, manifestName, errChecksum)
	}
	return m, nil
}
