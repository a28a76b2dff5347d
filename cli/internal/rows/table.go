package rows

import (
	"errors"
	"io"
	"regexp"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/caracal-kv/caracal/kv"
)

// maxColumns is that of a spreadsheet.
const maxColumns = 16384

// table turns each row below a header into a JSON object of strings.
type table struct {
	Options
	cells *cells
	// names ends with the last column that has one.
	names     []string
	keyColumn int
	// indexColumns is how many columns at the start have no name. pandas and R put a table's
	// row numbers there.
	indexColumns int

	// width is the number of cells in widthLine, the first row. Any empty cells at its end must be
	// in all rows, or else an unquoted delimiter could shift a row's cells unseen.
	width, widthLine int

	notedHeader, notedIndex, notedQuotes, notedTotal bool
}

func openTable(in *lines, options Options) (*table, error) {
	top := readTop(in, options)
	if !in.hasText && errors.Is(top.failure, io.EOF) {
		return nil, wrong(1, "the file is empty, and a table needs a header: check the command that wrote it")
	}
	h, err := top.findHeader()
	if err != nil {
		return nil, err
	}
	below := top.lines[h.line-top.first:]
	if options.Spaces == "" && top.isPadded(h) {
		options.Spaces = Trim
		options.note("line %d has spaces between its names, so those around all cells are left out: pass --spaces keep to store them", h.line)
	}
	f := &feed{before: h.line - 1, waiting: below, then: top.failure, rest: in}
	t := &table{Options: options, cells: newCells(f, h.delimiter, options.NoQuotes, options.Spaces == Trim)}
	names, _, err := t.cells.next()
	if err != nil {
		return nil, err
	}
	if err := t.nameColumns(h.line, names); err != nil {
		return nil, err
	}
	return t, t.chooseKey(h.line)
}

func (t *table) nameColumns(line int, names []string) error {
	if len(names) > maxColumns {
		return wrong(line, "there are more than %d columns: leave some out", maxColumns)
	}
	columns := make(map[string]int, len(names))
	for i, name := range names {
		names[i] = strings.TrimSpace(name)
		if earlier, taken := columns[names[i]]; taken {
			return wrong(line, "columns %d and %d are both named %.40q: rename one", earlier+1, i+1, names[i])
		}
		if names[i] != "" {
			columns[names[i]] = i
			t.names = names[:i+1]
		}
	}
	t.indexColumns = max(slices.IndexFunc(t.names, func(name string) bool { return name != "" }), 0)
	return nil
}

func (t *table) chooseKey(line int) error {
	t.keyColumn = slices.Index(t.names, strings.TrimSpace(t.Key))
	if t.keyColumn >= 0 {
		return nil
	}
	t.keyColumn = slices.IndexFunc(t.names, t.isKey)
	if t.keyColumn < 0 {
		return wrong(line, "there is no column %.40q: name one with --key", t.Key)
	}
	name, rest := t.names[t.keyColumn], t.names[t.keyColumn+1:]
	if other := slices.IndexFunc(rest, t.isKey); other >= 0 {
		return wrong(line, "--key %.40q may mean %.40q or %.40q: spell it as one of them", t.Key, name, rest[other])
	}
	t.note("the keys are in the column %.40q", name)
	return nil
}

func (t *table) next() (Row, error) {
	for {
		row, line, err := t.cells.next()
		if err != nil {
			return Row{}, err
		}
		t.noteQuotes()
		t.dropIndex(line, row)
		if filled(row) == 0 || t.repeatsHeader(line, row) {
			continue
		}
		if t.Spaces == Trim {
			for i := range row {
				row[i] = strings.TrimSpace(row[i])
			}
		}
		if err := t.checkShape(line, row); err != nil {
			return Row{}, err
		}
		if err := t.checkKey(line, row[t.keyColumn]); err != nil {
			return Row{}, err
		}
		t.noteTotal(line, row[t.keyColumn])
		return Row{line, kv.Record{Key: []byte(row[t.keyColumn]), Value: t.object(row)}}, nil
	}
}

// noteQuotes warns of quotes in TSV, in which spreadsheets quote cells and most other programs do not.
func (t *table) noteQuotes() {
	line := t.cells.feed.firstQuote
	quotedTSV := line != 0 && t.cells.delimiter == '\t'
	if quotedTSV && !t.NoQuotes && !t.notedQuotes {
		t.notedQuotes = true
		t.note("line %d has quotes around a cell, which are left out: pass --no-quotes if they belong to the text", line)
	}
}

// dropIndex empties the cells of the index. In a row that is too short it leaves them for the error to show.
func (t *table) dropIndex(line int, row []string) {
	if len(row) < len(t.names) {
		return
	}
	index := row[:t.indexColumns]
	if !t.notedIndex && filled(index) > 0 {
		t.notedIndex = true
		t.note("line %d has %.40q before the first named column, as an index from pandas or R: left that out of every row; to store it, name it in the header",
			line, strings.Join(index, string(t.cells.delimiter)))
	}
	clear(index)
}

// totalLabel matches what spreadsheets put before a column's sum.
var totalLabel = regexp.MustCompile(`(?i)^((grand |sub)?totals?|sum|summe|gesamt|totaal|totale):?$`)

// noteTotal leaves the row in, as "total" is a fair key too.
func (t *table) noteTotal(line int, key string) {
	if !t.notedTotal && len(key) <= len("grand totals:") && totalLabel.MatchString(key) {
		t.notedTotal = true
		t.note("line %d looks like a row of totals, but is taken as a record with the key %q", line, key)
	}
}

// repeatsHeader reports whether a row is the header again, as in files that have been concatenated.
// With only one column it never says so, as the row could just as well be a key.
func (t *table) repeatsHeader(line int, row []string) bool {
	same := func(cell, name string) bool { return strings.TrimSpace(cell) == name }
	if len(t.names) < 2 || len(row) < len(t.names) {
		return false
	}
	if !slices.EqualFunc(row[:len(t.names)], t.names, same) || filled(row[len(t.names):]) > 0 {
		return false
	}
	if !t.notedHeader {
		t.notedHeader = true
		t.note("line %d repeats the header: left out every such line", line)
	}
	return true
}

func (t *table) checkShape(line int, row []string) error {
	const quoteIt = "put quotes around a cell that has %q in it"
	switch {
	case len(row) < len(t.names):
		return wrong(line, "%.40q has only %d of the header's %d cells: add the rest, or remove the line", strings.Join(row, string(t.cells.delimiter)), len(row), len(t.names))
	case filled(row[len(t.names):]) > 0:
		return wrong(line, "there are %d cells, and the header names %d: "+quoteIt, len(row), len(t.names), t.cells.delimiter)
	case t.width == 0:
		t.width = len(row)
		t.widthLine = line
	case len(row) != t.width:
		return wrong(line, "there are %d cells, and in line %d there are %d: give all rows as many, and "+quoteIt, len(row), t.widthLine, t.width, t.cells.delimiter)
	}
	for i, name := range t.names {
		if name == "" && strings.TrimSpace(row[i]) != "" {
			return wrong(line, "%.40q is in column %d, which has no name: give it one in the header", row[i], i+1)
		}
	}
	return nil
}

func (t *table) checkKey(line int, key string) error {
	switch trimmed := strings.TrimSpace(key); {
	case trimmed == "":
		return wrong(line, "the column %.40q is empty: give the row a key, or remove it", t.names[t.keyColumn])
	case trimmed != key && t.Spaces != Keep:
		return wrong(line, "the key %.40q has white space around it: pass --spaces trim or --spaces keep", key)
	}
	return nil
}

func (t *table) object(row []string) []byte {
	object := []byte{'{'}
	for i, name := range t.names {
		if name == "" {
			continue
		}
		if len(object) > 1 {
			object = append(object, ',')
		}
		// Quoting fails only for what is not UTF-8, and lines has none of that.
		object, _ = jsontext.AppendQuote(object, name)
		object, _ = jsontext.AppendQuote(append(object, ':'), row[i])
	}
	return append(object, '}')
}
