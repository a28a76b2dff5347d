package archive

import (
	"bufio"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"hash"
	"io"
	"iter"
	"os"
	"path/filepath"

	"github.com/klauspost/compress/zstd"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
)

// The kinds of entry. The numbers are stored.
const (
	stored  = 1
	removed = 2
)

const windowBytes = 4 << 20

var (
	errChecksum  = errors.New("its checksum is wrong")
	errMalformed = errors.New("an entry cannot be read")
)

// tally counts and hashes the bytes of a file.
type tally struct {
	hash.Hash
	bytes int64
}

func (t *tally) Write(p []byte) (int, error) {
	t.bytes += int64(len(p))
	return t.Hash.Write(p)
}

func (t *tally) sum() string { return fmt.Sprintf("%x", t.Sum(nil)) }

// appendEntry encodes a put or a delete.
func appendEntry(b []byte, o *kv.Op) []byte {
	if o.Kind == kv.OpDelete {
		b = append(b, removed)
		return codec.AppendBytes(b, o.Key)
	}
	b = append(b, stored)
	b = codec.AppendBytes(b, o.Key)
	b = codec.AppendBytes(b, o.Value)
	return codec.AppendUint(b, uint64(op.Nanos(o.Expires)))
}

// readEntry returns io.EOF only between entries.
func readEntry(r *bufio.Reader) (o kv.Op, err error) {
	kind, err := r.ReadByte()
	if err != nil {
		return o, err
	}
	number := func(most uint64) (n uint64) {
		if err == nil {
			n, err = binary.ReadUvarint(r)
			if err == nil && n > most {
				n = 0
				err = errMalformed
			}
		}
		return n
	}
	bytes := func(most uint64) []byte {
		b := make([]byte, number(most))
		if err == nil {
			_, err = io.ReadFull(r, b)
		}
		return b
	}
	switch kind {
	case stored:
		o = kv.Put(bytes(kv.MaxKeyBytes), bytes(kv.MaxValueBytes))
		o.Expires = op.Time(int64(number(1<<63 - 1)))
	case removed:
		o = kv.Delete(bytes(kv.MaxKeyBytes))
	default:
		err = errMalformed
	}
	if errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	return o, err
}

// Read yields the puts and deletes of a file, in order. They can be trusted only if
// the sequence ends without an error.
func (f *File) Read(dir string) iter.Seq2[kv.Op, error] {
	return func(yield func(kv.Op, error) bool) {
		if err := f.read(dir, yield); err != nil {
			yield(kv.Op{}, damaged(dir, f.name(), err))
		}
	}
}

func (f *File) read(dir string, yield func(kv.Op, error) bool) error {
	file, err := os.Open(filepath.Join(dir, f.name()))
	if err != nil {
		return err
	}
	defer func() { _ = file.Close() }()
	all := &tally{Hash: sha256.New()}
	decoder, err := zstd.NewReader(io.TeeReader(file, all), zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(windowBytes))
	if err != nil {
		return err
	}
	defer decoder.Close()
	for r, count := bufio.NewReader(decoder), int64(0); ; count++ {
		switch o, err := readEntry(r); {
		case errors.Is(err, io.EOF):
			if count != f.Entries || all.bytes != f.Bytes || all.sum() != f.SHA256 {
				return errChecksum
			}
			return nil
		case err != nil:
			return err
		case !yield(o, nil):
			return nil
		}
	}
}
