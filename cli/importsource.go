package cli

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"sync/atomic"

	"github.com/caracal-kv/caracal/internal/userinput"
	"github.com/caracal-kv/caracal/kv"
)

// source is what an import reads.
type source struct {
	file *os.File
	// section is nil for a pipe or a terminal, which can be read only once. It ends where the file
	// did when it was opened, so that what is added after the check is not stored unchecked.
	section   *io.SectionReader
	readBytes atomic.Int64
}

func openSource(path string) (_ *source, err error) {
	s := &source{file: os.Stdin}
	if path != "-" {
		err = userinput.CheckNewPath(path, "download the file, or pipe it to `caracal import -`")
		if err != nil {
			return nil, err
		}
		s.file, err = os.Open(path)
	}
	var info fs.FileInfo
	if err == nil {
		info, err = s.file.Stat()
	}
	if failure, ok := errors.AsType[*fs.PathError](err); ok {
		err = failure.Err
	}
	switch {
	case err != nil:
		return nil, kv.ErrInvalid.Withf("cannot read %.200q: %v: name a file, or - for stdin", path, err)
	case info.IsDir():
		s.close()
		return nil, kv.ErrInvalid.Withf("%.200q is a directory: name a file, or for a backup use `caracal restore`", path)
	}
	if at, err := s.file.Seek(0, io.SeekCurrent); err == nil && info.Mode().IsRegular() && info.Size() > at {
		s.section = io.NewSectionReader(s.file, at, info.Size()-at)
	}
	return s, nil
}

func (s *source) close() { _ = s.file.Close() }

func (s *source) Read(p []byte) (n int, err error) {
	if s.section == nil {
		return s.file.Read(p)
	}
	n, err = s.section.ReadAt(p, s.readBytes.Load())
	if s.readBytes.Add(int64(n)) < s.section.Size() && errors.Is(err, io.EOF) {
		err = errors.New("the file has shrunk while it was read: import it once nothing writes to it")
	}
	return n, err
}

func (s *source) rewind() { s.readBytes.Store(0) }

// share says how much has been read, if that is known.
func (s *source) share() string {
	if s.section == nil {
		return ""
	}
	return fmt.Sprintf(" (%d%%)", 100*s.readBytes.Load()/s.section.Size())
}
