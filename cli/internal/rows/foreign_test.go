package rows_test

import (
	"archive/tar"
	"archive/zip"
	"bytes"
	"compress/gzip"
	"errors"
	"io"
	"math/rand/v2"
	"os"
	"strings"
	"testing"

	"github.com/klauspost/compress/zstd"

	"github.com/caracal-kv/caracal/cli/internal/rows"
	"github.com/caracal-kv/caracal/kv"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// packed writes content through the writer that open returns, and closes the closer.
func packed(content string, open func(io.Writer) (io.Writer, io.Closer)) string {
	var file bytes.Buffer
	writer, closer := open(&file)
	must(io.WriteString(writer, content))
	must(0, closer.Close())
	return file.String()
}

func gzipped(content string) string {
	return packed(content, func(file io.Writer) (io.Writer, io.Closer) {
		w := gzip.NewWriter(file)
		return w, w
	})
}

func zstandard(content string) string {
	return string(must(zstd.NewWriter(nil)).EncodeAll([]byte(content), nil))
}

func zipped(name string) string {
	return packed(clean, func(file io.Writer) (io.Writer, io.Closer) {
		w := zip.NewWriter(file)
		return must(w.Create(name)), w
	})
}

func tarred() string {
	return packed(clean, func(file io.Writer) (io.Writer, io.Closer) {
		w := tar.NewWriter(file)
		must(0, w.WriteHeader(&tar.Header{Name: "people.csv", Size: int64(len(clean))}))
		return w, w
	})
}

func TestAForeignFileIsNamed(t *testing.T) {
	const (
		backup = "../../../client/internal/archive/testdata/format1/"
		rdb    = "REDIS0011\xfa\x09redis-ver\x057.2.4"
	)
	bolt := strings.Repeat("\x00", 8) + "\x04" + strings.Repeat("\x00", 7) + "\xed\xda\x0c\xed\x02\x00\x00\x00"
	noise := string(must(io.ReadAll(io.LimitReader(rand.NewChaCha8([32]byte{}), 1<<18))))
	for _, c := range []struct{ file, want string }{
		{"\xfd7zXZ\x00\x00\x04", "compressed with xz: unpack it, as with `xz -dc FILE"},
		{"BZh91AY&SY\x01", "compressed with bzip2"},
		{"\x04\x22\x4d\x18\x64", "compressed with LZ4"},
		{"7z\xbc\xaf\x27\x1c\x00\x04", "a 7z archive"},
		{zipped("people.csv"), "a zip archive"},
		{zipped("[Content_Types].xml"), "a spreadsheet"},
		{tarred(), "a tar archive"},
		{rdb, "a Redis dump"},
		{"*2\r\n$6\r\nSELECT\r\n$1\r\n0\r\n", "a Redis append-only file"},
		{bolt, "an etcd snapshot"},
		{"SQLite format 3\x00\x10\x00", "an SQLite database"},
		{"PAR1\x15\x04\x15", "a Parquet file"},
		{"--\n-- PostgreSQL database dump\n", "an SQL dump"},
		{string(must(os.ReadFile(backup + "manifest.json"))), "the manifest of a Caracal backup"},
		{string(must(os.ReadFile(backup + "00001.zst"))), "part of a Caracal backup"},
		{gzipped(clean), "compressed with gzip: unpack it"},
		{gzipped(clean)[:5], "compressed with gzip: unpack it"},
		{zstandard(clean), "compressed with Zstandard: unpack it"},
		{gzipped(tarred()), "a tar archive, compressed with gzip"},
		{gzipped(bolt), "an etcd snapshot, or another bbolt database, compressed with gzip"},
		{zstandard(rdb + noise), "a Redis dump (RDB), compressed with Zstandard"},
		{noise, "binary"},
	} {
		for _, options := range []rows.Options{{}, byID} {
			_, err := readAll(strings.NewReader(c.file), options)
			if !errors.Is(err, kv.ErrInvalid) || !strings.HasPrefix(err.Error(), "line 1: the file is "+c.want) {
				t.Errorf("%.30q: got %v, want %s", c.file, err, c.want)
			}
		}
	}
}

func TestATableMayBeginLikeAForeignFile(t *testing.T) {
	for _, name := range []string{"PAR1", "BZh9", "REDIS0011", "ARROW1", "PGDMP", "LZIP", "Obj", "*2", "PK"} {
		got, err := readAll(strings.NewReader(name+",id\nx,1\n"), byID)
		if err != nil || len(got) != 1 {
			t.Errorf("%s: got %d rows, %v", name, len(got), err)
		}
	}
}
