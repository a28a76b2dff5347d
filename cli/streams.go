package cli

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"syscall"

	"golang.org/x/term"

	"github.com/caracal-kv/caracal/kv"
)

// streams are stdin, stdout and stderr.
type streams struct {
	in io.Reader
	// out keeps its first error, so only the last flush needs checking.
	out *bufio.Writer
	err io.Writer
	// queue is nil unless the command runs hosts, and then it is err.
	queue *logQueue

	inIsTerminal, outIsTerminal, errIsTerminal bool
}

func newStreams() *streams {
	return &streams{
		in:            os.Stdin,
		out:           newStdout(),
		err:           &outlet{file: os.Stderr, exiting: exiting},
		inIsTerminal:  isTerminal(os.Stdin),
		outIsTerminal: isTerminal(os.Stdout),
		errIsTerminal: isTerminal(os.Stderr),
	}
}

func isTerminal(f *os.File) bool { return term.IsTerminal(int(f.Fd())) }

// stdout marks its own broken pipe, so that it is not taken for a broken connection to a host.
type stdout struct{ outlet *outlet }

func newStdout() *bufio.Writer {
	return bufio.NewWriterSize(stdout{&outlet{file: os.Stdout, exiting: exiting}}, 64<<10)
}

func (s stdout) Write(p []byte) (int, error) {
	n, err := s.outlet.Write(p)
	switch {
	case errors.Is(err, syscall.EPIPE):
		return n, errReaderGone
	case err != nil:
		return n, fmt.Errorf("the output is incomplete: %w: send it somewhere else", err)
	}
	return n, nil
}

func (c *streams) flush() error { return c.out.Flush() }

// line prints one line of a result.
func (c *streams) line(text string) error {
	_, _ = c.out.WriteString(text)
	return c.out.WriteByte('\n')
}

// note writes to stderr, whose failure there is nowhere to report.
func (c *streams) note(format string, args ...any) { _, _ = fmt.Fprintf(c.err, format, args...) }

// progress replaces the last note of progress on a terminal. "" clears it.
func (c *streams) progress(text string) {
	if c.errIsTerminal {
		c.note("\r\x1b[K%s", text)
	}
}

// confirm asks on the terminal before something is destroyed.
func (c *streams) confirm(question string) error {
	if !c.agrees(question) {
		return errors.New("nothing was deleted: answer y, or pass --yes, to go ahead")
	}
	return nil
}

func (c *streams) agrees(question string) bool {
	c.note("%s [y/N] ", question)
	answer, err := bufio.NewReader(c.in).ReadString('\n')
	if err != nil {
		c.note("\n")
	}
	answer = strings.ToLower(strings.TrimSpace(answer))
	return answer == "y" || answer == "yes"
}

// value returns the argument that follows a key, or stdin if that is missing or "-".
func (c *streams) value(args []string) ([]byte, error) {
	if len(args) > 1 && args[1] != "-" {
		return []byte(args[1]), nil
	}
	if c.inIsTerminal {
		c.note("Type the value, then Ctrl-D.\n")
	}
	value, err := io.ReadAll(io.LimitReader(c.in, kv.MaxValueBytes+1))
	if err != nil {
		return nil, kv.ErrInvalid.Withf("cannot read the value: %v: give it as an argument, or redirect a file", err)
	}
	return value, kv.CheckValueSize(int64(len(value)))
}

// printJSON prints value on one line.
func printJSON[T any](c *streams, value T) error {
	text, err := json.Marshal(value)
	if err != nil {
		return err
	}
	return c.line(escapeJSON(text))
}
