package rows

import (
	"bytes"
	"compress/bzip2"
	"compress/gzip"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"

	"github.com/klauspost/compress/zstd"
)

// A foreign file is one that import cannot read, and that would otherwise draw advice on text
// encodings or on JSON. It is recognized by its first bytes, so that the error can say what to do.

// Limits on looking into a compressed file. bzip2 gives nothing before a block of up to 900 kB.
const (
	maxPackedBytes = 1 << 20
	maxWindowBytes = 128 << 20
)

// kind is a kind of foreign file.
type kind struct {
	matches      func(head []byte) bool
	name, advice string
}

const (
	saveAsCSV    = "save it as CSV, and import that with --key"
	restoreIt    = "give the backup's directory to `caracal restore`"
	throughRedis = "load it into Redis, and copy its strings to a host's --redis address with a Redis client"
	convertIt    = "convert it to CSV or to JSON Lines"
)

// kinds is in the order of testing. A signature that is plain text goes on until no table could begin so.
var kinds = []kind{
	{both(at(0, "PK\x03\x04"), matching(`\[Content_Types\]\.xml|xl/workbook|xl/worksheets/|opendocument\.spreadsheet`)), "a spreadsheet or another office document", saveAsCSV},
	{at(0, "PK\x03\x04", "PK\x05\x06"), "a zip archive", "unpack it with `unzip`, or if it is a spreadsheet save it as CSV"},
	{at(0, "\xd0\xcf\x11\xe0"), "an Excel workbook", saveAsCSV},
	{at(0, "7z\xbc\xaf\x27\x1c"), "a 7z archive", "unpack it with `7z x`, and import the files in it"},
	{at(0, "Rar!\x1a\x07"), "a RAR archive", "unpack it, and import the files in it"},
	{at(257, "ustar\x00", "ustar  \x00"), "a tar archive", "unpack it with `tar -xf`, and import the files in it, or if it holds a backup use `caracal restore`"},
	{matching(`^(REDIS\d{4}|VALKEY\d{3})[^\t\r\n -~]`), "a Redis dump (RDB)", throughRedis},
	{matching(`^(#TS:\d+\r\n)?\*\d+\r\n\$\d+\r\n`), "a Redis append-only file (AOF), or other Redis commands", "if it has only commands on strings, send it to a host's --redis address with `redis-cli --pipe`"},
	{matching(`^file \S+ seq \d+ type [bhi]\s`), "the manifest of a Redis append-only file (AOF)", throughRedis},
	{at(16, "\xed\xda\x0c\xed"), "an etcd snapshot, or another bbolt database", "restore it into etcd, and turn `etcdctl get '' --prefix -w json` into JSON Lines with \"key_base64\" and \"value_base64\""},
	{at(0, "SQLite format 3\x00"), "an SQLite database", "write a table as CSV, as with `sqlite3 -header -csv FILE 'select * from TABLE'`, and import that with --key"},
	{at(0, "PGDMP\x01"), "a PostgreSQL dump", "restore it, and write a table as CSV with `\\copy`"},
	{matching(`^(--\r?\n-- PostgreSQL database|-- (MySQL|MariaDB) dump|PRAGMA foreign_keys=OFF;)`), "an SQL dump", "load it into its database, and write a table as CSV"},
	{at(0, "PAR1\x15"), "a Parquet file", convertIt},
	{at(0, "ARROW1\x00"), "an Arrow file", convertIt},
	{at(0, "Obj\x01"), "an Avro file", convertIt},
	{matching(`^%PDF-\d`), "a PDF document", "get its data as CSV or as JSON Lines"},
	{matching(`^\{\s*"format":\s*\d+,\s*"sha256":`), "the manifest of a Caracal backup", restoreIt},
	{at(0, "\xff\xfe\x00\x00", "\x00\x00\xfe\xff"), "in UTF-32", "save it as UTF-8"},
}

// compression is a kind of foreign file that holds another file.
type compression struct {
	matches func(head []byte) bool
	// command unpacks a file to stdout.
	name, command string
	// open is nil where no decoder is at hand.
	open func(io.Reader) (io.ReadCloser, error)
}

const zstandard = "Zstandard"

var compressions = []compression{
	{at(0, "\x1f\x8b"), "gzip", "gzip -dc", func(in io.Reader) (io.ReadCloser, error) { return gzip.NewReader(in) }},
	{at(0, "\x28\xb5\x2f\xfd", "\x50\x2a\x4d\x18"), zstandard, "zstd -dc", openZstandard},
	{matching(`^BZh[1-9](1AY&SY|\x17rE8P)`), "bzip2", "bzip2 -dc", func(in io.Reader) (io.ReadCloser, error) { return io.NopCloser(bzip2.NewReader(in)), nil }},
	{at(0, "\xfd7zXZ\x00"), "xz", "xz -dc", nil},
	{at(0, "\x5d\x00\x00"), "LZMA", "xz -dc", nil},
	{at(0, "\x04\x22\x4d\x18", "\x02\x21\x4c\x18"), "LZ4", "lz4 -dc", nil},
	{at(0, "LZIP\x01"), "lzip", "lzip -dc", nil},
	{at(0, "\x1f\x9d"), "compress", "gzip -dc", nil},
}

func openZstandard(in io.Reader) (io.ReadCloser, error) {
	decoder, err := zstd.NewReader(in, zstd.WithDecoderConcurrency(1), zstd.WithDecoderLowmem(true), zstd.WithDecoderMaxWindow(maxWindowBytes))
	if err != nil {
		return nil, err
	}
	return decoder.IOReadCloser(), nil
}

// refuseForeign returns an error that names the kind of a foreign file, or else nil. whole is the
// file from its start, and is read only if there is an error.
func refuseForeign(head []byte, whole io.Reader) error {
	for _, c := range compressions {
		if c.matches(head) {
			return wrong(1, "the file is %s", c.describe(whole))
		}
	}
	if k, found := kindOf(head); found {
		return wrong(1, "the file is %s: %s", k.name, k.advice)
	}
	return nil
}

func kindOf(head []byte) (_ kind, found bool) {
	for _, k := range kinds {
		if k.matches(head) {
			return k, true
		}
	}
	return kind{}, false
}

// describe looks inside the file, so as not to advise piping in what would be refused in its turn.
func (c compression) describe(packed io.Reader) string {
	inner := c.unpackHead(packed)
	if k, found := kindOf(inner); found {
		return fmt.Sprintf("%s, compressed with %s: decompress it with `%s`, then %s", k.name, c.name, c.command, k.advice)
	}
	// The first entry of a backup's file begins with the byte 1 for a put, or 2 for a delete.
	if c.name == zstandard && at(0, "\x01", "\x02")(inner) {
		return "part of a Caracal backup: " + restoreIt
	}
	advice := fmt.Sprintf("unpack it, as with `%s FILE | caracal import -`", c.command)
	if c.name == zstandard && len(inner) == 0 {
		advice += ", or if it is part of a backup use `caracal restore`"
	}
	return fmt.Sprintf("compressed with %s: %s", c.name, advice)
}

// unpackHead returns as many of the first bytes inside the file as can be had.
func (c compression) unpackHead(packed io.Reader) []byte {
	if c.open == nil {
		return nil
	}
	unpacked, err := c.open(io.LimitReader(packed, maxPackedBytes))
	if err != nil {
		return nil
	}
	defer func() { _ = unpacked.Close() }()
	head, _ := io.ReadAll(io.LimitReader(unpacked, headBytes)) // a damaged file is refused all the same
	return head
}

// looksBinary reports whether bytes that are not UTF-16 are no text at all. Text has no zero byte,
// and hardly any of these control characters, which make up a tenth of random bytes.
func looksBinary(head []byte) bool {
	controls := 0
	for _, b := range head {
		if 0 < b && b < ' ' && !strings.ContainsRune("\t\n\f\r\x1a\x1b", rune(b)) {
			controls++
		}
	}
	return bytes.IndexByte(head, 0) >= 0 && controls > 1+len(head)/50
}

// at matches a file that has one of the signatures at an offset.
func at(offset int, signatures ...string) func([]byte) bool {
	return func(head []byte) bool {
		rest := head[min(offset, len(head)):]
		return slices.ContainsFunc(signatures, func(s string) bool { return bytes.HasPrefix(rest, []byte(s)) })
	}
}

func matching(pattern string) func([]byte) bool { return regexp.MustCompile(pattern).Match }

func both(first, second func([]byte) bool) func([]byte) bool {
	return func(head []byte) bool { return first(head) && second(head) }
}
