// Package rows reads the files that `caracal import` takes: JSON Lines of records, and tables
// in CSV or TSV. It is part of the program and no API.
//
// Bytes become text (encoding.go), text becomes lines (lines.go), and lines become records
// (jsonl.go, or header.go and table.go). What a file marks or plainly shows is followed. What
// could be read in two ways is an error that names the line and the flag that decides.
//
// A file that is no such text, as an archive or a database, is named in the error (foreign.go).
//
// It holds one row at a time, and a table's first lines while it looks for the header.
package rows

import (
	"errors"
	"fmt"
	"io"
	"iter"

	"github.com/caracal-kv/caracal/kv"
)

// Row is a record, with the line where it begins. It has no version or context.
type Row struct {
	Line int
	kv.Record
}

// Spaces says what becomes of white space around a table's cells.
type Spaces string

// The choices. With neither, cells are trimmed if the header has spaces after its
// delimiters. Otherwise they are kept, and spaces around a key are an error.
const (
	Trim Spaces = "trim"
	Keep Spaces = "keep"
)

// Options says how to read a file. The zero value reads JSON Lines in Unicode.
type Options struct {
	// Encoding is that of a file with no byte-order mark.
	Encoding Encoding
	// Key names the column that has the keys, and makes the file a table.
	Key string
	// Delimiter and HeaderLine are found out if they are zero.
	Delimiter  rune
	HeaderLine int
	Spaces     Spaces
	// NoQuotes makes a quote a character like any other.
	NoQuotes bool
	// Note, if set, is told what has been left out or assumed, at most once of each kind.
	Note func(text string)
}

func (o Options) note(format string, args ...any) {
	if o.Note != nil {
		o.Note(fmt.Sprintf(format, args...))
	}
}

// Read yields the rows of a file in order. An error ends it, and matches
// kv.ErrInvalid if the file's content is at fault. A file with no rows gets a note.
func Read(in io.Reader, options Options) iter.Seq2[Row, error] {
	return func(yield func(Row, error) bool) {
		text, err := decode(in, options)
		if err != nil {
			yield(Row{}, err)
			return
		}
		lines, next, err := open(text, options)
		hasRows := false
		for err == nil {
			var row Row
			row, err = next()
			if err == nil {
				hasRows = true
				err = checkSizes(row)
			}
			if err == nil && !yield(row, nil) {
				return
			}
		}
		switch {
		case !errors.Is(err, io.EOF):
			yield(Row{}, err)
		case !lines.hasText:
			options.note("warning: the file is empty: check the command that wrote it")
		case !hasRows:
			options.note("warning: the file is empty but for its header: check the command that wrote it")
		}
	}
}

// open returns the file's lines, and the function that makes rows of them.
func open(t text, options Options) (_ *lines, next func() (Row, error), _ error) {
	if options.Key == "" {
		in := newLines(t, maxJSONLineBytes)
		return in, jsonLines{in}.next, nil
	}
	in := newLines(t, maxRowBytes)
	table, err := openTable(in, options)
	if err != nil {
		return in, nil, err
	}
	return in, table.next, nil
}

func checkSizes(row Row) error {
	if err := kv.CheckKey(row.Key); err != nil {
		return wrong(row.Line, "%v", err)
	}
	for _, one := range row.Values() {
		if err := kv.CheckValueSize(int64(len(one.Value))); err != nil {
			return wrong(row.Line, "%v", err)
		}
	}
	return nil
}

func wrong(line int, format string, args ...any) error {
	return kv.ErrInvalid.Withf("line %d: %s", line, fmt.Sprintf(format, args...))
}
