package redisapi

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"strconv"

	"github.com/caracal-kv/caracal/kv"
)

const (
	// bufferBytes bounds a line, and so an inline request.
	bufferBytes = 32 << 10
	// The largest request is an MSET that fills a transaction.
	maxArguments    = 1 + 2*kv.MaxTxnOps
	maxRequestBytes = kv.MaxTxnBytes + maxArguments*overheadBytes
	// An unauthenticated client has yet to give a token.
	maxUnauthenticatedArguments = 10
	maxUnauthenticatedBytes     = 4 << 10
	// A greater count or length is taken for noise, and not skipped.
	maxAnnounced = 512 << 20
)

// protocolError says that the start of the next request cannot be found.
type protocolError string

func (e protocolError) Error() string { return string(e) }

// skippedError says that a request has been passed over, and that the next can be read.
type skippedError struct {
	// name is the command's, if that has been read.
	name  string
	cause error
}

func (e skippedError) Error() string { return e.cause.Error() }

const errTooLargeBeforeAuth = protocolError("the request is too large for a connection that has not sent AUTH")

var (
	errHTTP            = errors.New("the request is HTTP")
	errRequestTooLarge = kv.ErrTooLarge.Withf("a request has at most %d arguments and 16 MiB: divide it", maxArguments)
)

// arguments is a request, with the command's name first.
type arguments [][]byte

// word returns an argument in lower case, for comparing with names, which are short and ASCII.
func (a arguments) word(i int) string {
	var word [32]byte
	length := copy(word[:], a[i])
	for j, b := range word[:length] {
		if 'A' <= b && b <= 'Z' {
			word[j] += 'a' - 'A'
		}
	}
	return string(word[:length])
}

func (a arguments) size() (bytes int) {
	for _, arg := range a {
		bytes += len(arg) + overheadBytes
	}
	return bytes
}

// reader parses requests. It checks every limit before it allocates.
type reader struct {
	in *bufio.Reader
	// share has the last request, until the caller releases it.
	share share
	// midway says that a request has begun.
	midway bool
}

func newReader(from io.Reader, b *budget) *reader {
	return &reader{in: bufio.NewReaderSize(from, bufferBytes), share: share{budget: b}}
}

// read returns the next request that is not empty. Its bytes are the caller's to keep.
func (r *reader) read(trusted bool) (args arguments, err error) {
	for len(args) == 0 {
		r.midway = false
		if _, err := r.in.Peek(1); err != nil {
			return nil, err
		}
		r.midway = true
		line, err := r.line()
		switch {
		case err != nil:
		case bytes.HasPrefix(line, []byte("*")):
			args, err = r.array(line[1:], trusted)
		case !trusted && len(line) > maxUnauthenticatedBytes:
			err = errTooLargeBeforeAuth
		default:
			args, err = splitInline(line)
		}
		if err != nil {
			return nil, err
		}
	}
	return args, nil
}

func (r *reader) line() ([]byte, error) {
	line, err := r.in.ReadSlice('\n')
	if errors.Is(err, bufio.ErrBufferFull) {
		return nil, protocolError("too big inline request")
	}
	return bytes.TrimSuffix(bytes.TrimSuffix(line, []byte("\n")), []byte("\r")), err
}

func (r *reader) array(header []byte, trusted bool) (args arguments, _ error) {
	count, ok := parseInteger(header)
	switch {
	case !ok || count > maxAnnounced:
		return nil, protocolError("invalid multibulk length")
	case !trusted && count > maxUnauthenticatedArguments:
		return nil, errTooLargeBeforeAuth
	}
	args = make(arguments, 0, min(max(count, 0), 8))
	var refusal error
	for range count {
		length, err := r.length()
		if err != nil {
			return nil, err
		}
		if !trusted && r.share.bytes+length > maxUnauthenticatedBytes {
			return nil, errTooLargeBeforeAuth
		}
		if refusal == nil {
			refusal = r.admit(length)
		}
		if refusal == nil {
			args = append(args, make([]byte, length))
			_, err = io.ReadFull(r.in, args[len(args)-1])
		} else {
			_, err = r.in.Discard(length)
		}
		if err == nil {
			err = r.terminator()
		}
		if err != nil {
			return nil, err
		}
		if count > maxArguments {
			refusal = errRequestTooLarge
		}
	}
	switch {
	case refusal == nil:
		return args, nil
	case len(args) == 0:
		return nil, skippedError{cause: refusal}
	default:
		return nil, skippedError{args.word(0), refusal}
	}
}

func (r *reader) length() (int, error) {
	line, err := r.line()
	if err != nil {
		return 0, err
	}
	if !bytes.HasPrefix(line, []byte("$")) {
		return 0, protocolError("expected '$', got '" + string(line[:min(len(line), 1)]) + "'")
	}
	length, ok := parseInteger(line[1:])
	if !ok || length < 0 || length > maxAnnounced {
		return 0, protocolError("invalid bulk length")
	}
	return int(length), nil
}

func (r *reader) admit(length int) error {
	switch err := kv.CheckValueSize(int64(length)); {
	case err != nil:
		return err
	case r.share.bytes+length > maxRequestBytes:
		return errRequestTooLarge
	case !r.share.grow(length + overheadBytes):
		return errNoRoom
	default:
		return nil
	}
}

func (r *reader) terminator() error {
	end, err := r.in.Peek(2)
	if err != nil {
		return err
	}
	if string(end) != "\r\n" {
		return protocolError("a bulk string is longer than it says")
	}
	_, err = r.in.Discard(2)
	return err
}

// parseInteger takes only the one way to write a number: no plus, space or leading zero.
func parseInteger(text []byte) (int64, bool) {
	var buffer [20]byte
	if len(text) > len(buffer) {
		return 0, false
	}
	n, err := strconv.ParseInt(string(text), 10, 64)
	return n, err == nil && bytes.Equal(strconv.AppendInt(buffer[:0], n, 10), text)
}
