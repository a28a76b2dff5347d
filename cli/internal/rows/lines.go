package rows

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"unicode/utf8"
)

// dosEnd is the byte with which some Windows tools end a file.
const dosEnd = "\x1a"

// lines cuts text at LF, CRLF and CR. It is no bufio.Scanner, which would pass off what
// came before a failed read as a last line.
type lines struct {
	in       *bufio.Reader
	from     Encoding
	maxBytes int

	// number is that of the last line returned.
	number int
	line   []byte

	afterCR, ended bool
	// firstWide is the first line with more than ASCII, or zero.
	firstWide int
	// hasText says that some line so far has more than white space.
	hasText bool
}

func newLines(t text, maxBytes int) *lines {
	return &lines{in: bufio.NewReaderSize(t, 64<<10), from: t.from, maxBytes: maxBytes}
}

// next returns a line of valid UTF-8 without its ending, or io.EOF. It lasts until the next call.
func (l *lines) next() ([]byte, error) {
	if err := l.gather(); err != nil {
		return nil, err
	}
	l.number++
	// Files that have been joined have a mark at the start of each.
	line := bytes.TrimLeft(l.line, byteOrderMark)
	if l.ended {
		line = bytes.TrimSuffix(line, []byte(dosEnd))
	}
	l.hasText = l.hasText || len(bytes.TrimSpace(line)) > 0
	return line, l.check(line)
}

func (l *lines) gather() error {
	for l.line = l.line[:0]; !l.ended; {
		if _, err := l.in.Peek(1); errors.Is(err, io.EOF) {
			l.ended = true
			break
		} else if err != nil {
			return err
		}
		chunk, _ := l.in.Peek(l.in.Buffered())
		afterCR := l.afterCR
		l.afterCR = false
		if afterCR && chunk[0] == '\n' {
			_, _ = l.in.Discard(1)
			continue
		}
		end := bytes.IndexAny(chunk, "\r\n")
		found := end >= 0
		if !found {
			end = len(chunk)
		}
		if len(l.line)+end > l.maxBytes {
			return wrong(l.number+1, "it is longer than %d MiB: a value has at most 8 MiB, so give each record a line of its own", l.maxBytes>>20)
		}
		l.line = append(l.line, chunk[:end]...)
		l.afterCR = found && chunk[end] == '\r'
		_, _ = l.in.Discard(min(end+1, len(chunk)))
		if found {
			return nil
		}
	}
	if len(l.line) == 0 {
		return io.EOF
	}
	return nil
}

func (l *lines) check(line []byte) error {
	valid := utf8.Valid(line) && (l.from.isUnicode() || !bytes.ContainsRune(line, utf8.RuneError))
	switch {
	case bytes.IndexByte(line, 0) >= 0:
		return wrong(l.number, "it has a zero byte, which text has not: remove it, or if the file is in UTF-16 pass --encoding utf-16le or utf-16be")
	case valid:
		if l.firstWide == 0 && !isASCII(line) {
			l.firstWide = l.number
		}
		return nil
	case l.from != utf8Encoding:
		return wrong(l.number, "it is not valid %s: the file is damaged, or needs another --encoding", l.from)
	case l.firstWide != 0:
		return wrong(l.number, "%q is not UTF-8, though line %d is: save the whole file in one encoding", aroundInvalid(line), l.firstWide)
	case isMostlyUTF8(line):
		return wrong(l.number, "%q is not UTF-8, though the rest of the line is: mend that character", aroundInvalid(line))
	default:
		return wrong(l.number, "%q is not UTF-8: name the file's encoding, such as --encoding windows-1252 for Excel in western Europe and the Americas", aroundInvalid(line))
	}
}

// isMostlyUTF8 tells a stray byte from another encoding, whose bytes are valid only by chance.
func isMostlyUTF8(line []byte) bool {
	lead := 0
	for _, r := range string(line) {
		if r == utf8.RuneError {
			lead -= 2
		} else if r >= utf8.RuneSelf {
			lead++
		}
	}
	return lead >= 0
}

func aroundInvalid(line []byte) []byte {
	const margin = 16
	at := 0
	for at < len(line) {
		r, size := utf8.DecodeRune(line[at:])
		if r == utf8.RuneError && size == 1 {
			break
		}
		at += size
	}
	return line[max(at-margin, 0):min(at+margin, len(line))]
}
