package rows

import (
	"encoding/csv"
	"errors"
	"strings"
	"unicode"

	"github.com/caracal-kv/caracal/kv"
)

// maxRowBytes is no lower than it need be: a row is no longer than the value made of it.
const maxRowBytes = kv.MaxValueBytes

var errRowTooLong = errors.New("the row is too long")

// feed gives out the lines that have been read ahead, and then the rest.
type feed struct {
	// before is the number of the line before the first.
	before  int
	waiting []string
	// then, if set, follows the waiting lines in place of rest.
	then error
	rest *lines

	given    int
	unread   string
	rowBytes int
	// firstQuote is the first line with a quote in it, or zero.
	firstQuote int
}

func (f *feed) next() (line string, _ error) {
	switch {
	case len(f.waiting) > 0:
		line = f.waiting[0]
		f.waiting = f.waiting[1:]
	case f.then != nil:
		return "", f.then
	default:
		read, err := f.rest.next()
		if err != nil {
			return "", err
		}
		line = string(read)
	}
	f.given++
	if f.firstQuote == 0 && strings.Contains(line, `"`) {
		f.firstQuote = f.before + f.given
	}
	return line, nil
}

// Read never passes the end of a line, so csv.Reader takes no more than its row. That lets
// it bound a row whose quote is never closed.
func (f *feed) Read(p []byte) (int, error) {
	if f.unread == "" {
		line, err := f.next()
		if err != nil {
			return 0, err
		}
		if f.rowBytes > 0 || line != "" { // csv.Reader skips empty lines between rows
			f.rowBytes += len(line) + 1
		}
		if f.rowBytes > maxRowBytes+1 {
			return 0, errRowTooLong
		}
		f.unread = line + "\n"
	}
	n := copy(p, f.unread)
	f.unread = f.unread[n:]
	return n, nil
}

// cells cuts lines into rows of cells.
type cells struct {
	feed      *feed
	delimiter rune
	// quoted is nil if quotes mean nothing.
	quoted *csv.Reader
}

// newCells with padded lets spaces come before a quote.
func newCells(f *feed, delimiter rune, noQuotes, padded bool) *cells {
	c := &cells{feed: f, delimiter: delimiter}
	if !noQuotes {
		// LazyQuotes stays off: with it, a quote that is not closed swallows the rows below.
		c.quoted = csv.NewReader(f)
		c.quoted.Comma = delimiter
		c.quoted.FieldsPerRecord = -1
		c.quoted.TrimLeadingSpace = padded && !unicode.IsSpace(delimiter) // or it would eat empty cells
	}
	return c
}

// next returns a row and the line where it begins.
func (c *cells) next() (row []string, line int, _ error) {
	if c.quoted == nil {
		text, err := c.feed.next()
		return strings.Split(text, string(c.delimiter)), c.feed.before + c.feed.given, err
	}
	c.feed.rowBytes = 0
	row, err := c.quoted.Read()
	const advice = "put the cell in quotes and double each quote within it, or pass --no-quotes if the file quotes no cells"
	parse, malformed := errors.AsType[*csv.ParseError](err)
	switch {
	case errors.Is(err, csv.ErrBareQuote):
		return nil, 0, wrong(c.feed.before+parse.Line, "there is a quote within a cell: %s", advice)
	case malformed:
		return nil, 0, wrong(c.feed.before+parse.StartLine, "a cell begins with a quote, and does not end with one: %s", advice)
	case err != nil && !errors.Is(err, errRowTooLong):
		return nil, 0, err
	}
	if len(row) > 0 {
		line, _ = c.quoted.FieldPos(0)
	}
	line += c.feed.before
	if err != nil {
		return nil, 0, wrong(line, "the row is longer than a value's 8 MiB: if a quote is not closed, %s", advice)
	}
	return row, line, nil
}
