package rows

import (
	"cmp"
	"errors"
	"io"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"
)

// How far the header is looked for.
const (
	topLines = 100
	topBytes = 1 << 20
)

var usualDelimiters = []rune{',', ';', '\t', '|'}

// IsDelimiter reports whether r can lie between the cells of a table.
func IsDelimiter(r rune) bool {
	return utf8.ValidRune(r) && !strings.ContainsRune("\x00\"\r\n\ufffd", r)
}

// header is one way to read a line as the names of the columns.
type header struct {
	line      int
	delimiter rune
	names     []string
}

// top is the first lines of a table, among which the header is the first that names the key's
// column. Taken blindly, that could be a title with the name in it, or a row far below a
// header that lacks it. So the lines around must not look like a header or like rows.
type top struct {
	Options
	// first is the number of lines[0].
	first int
	lines []string
	// failure is what followed the lines, if that is known. It is reported in its turn.
	failure    error
	delimiters []rune
}

func readTop(in *lines, options Options) *top {
	t := &top{Options: options, first: max(options.HeaderLine, 1), delimiters: usualDelimiters}
	for size := 0; len(t.lines) < topLines && size < topBytes; {
		line, err := in.next()
		t.failure = err
		if err != nil {
			break
		}
		// Excel takes such a first line for the name of the delimiter.
		named, ok := strings.CutPrefix(strings.Trim(string(line), `"`), "sep=")
		r := []rune(named[:min(len(named), utf8.UTFMax+1)])
		namesDelimiter := ok && len(r) == 1 && IsDelimiter(r[0])
		if in.number == 1 && namesDelimiter {
			t.delimiters = r
			line = nil
		}
		// Blank lines at the start do not count towards the limit, so that a file of nothing else is seen to end.
		if !in.hasText && options.HeaderLine == 0 {
			t.first = in.number + 1
		}
		if in.number >= t.first {
			t.lines = append(t.lines, string(line))
			size += len(line)
		}
	}
	if options.Delimiter != 0 {
		t.delimiters = []rune{options.Delimiter}
	}
	return t
}

func (t *top) findHeader() (header, error) {
	for i := range t.lines {
		ways := t.headersAt(i)
		switch {
		case len(ways) > 1 && len(ways[1].names) > 1:
			return header{}, wrong(t.first+i, "the header can be cut at %q or at %q: say which with --delimiter", ways[0].delimiter, ways[1].delimiter)
		case len(ways) > 0 && t.HeaderLine != 0:
			return ways[0], nil
		case len(ways) > 0:
			if err := t.checkBelow(ways[0]); err != nil {
				return header{}, err
			}
			return ways[0], t.checkAbove(ways[0])
		case t.HeaderLine != 0:
			return header{}, t.noHeader(t.lines[:1])
		}
	}
	return header{}, t.noHeader(t.lines)
}

// headersAt returns the ways in which lines[i] names the key's column, the widest first.
func (t *top) headersAt(i int) (ways []header) {
	for _, delimiter := range t.delimiters {
		if names := t.cut(t.lines[i:], delimiter); slices.ContainsFunc(names, t.isKey) {
			ways = append(ways, header{t.first + i, delimiter, names})
		}
	}
	slices.SortStableFunc(ways, func(a, b header) int { return cmp.Compare(len(b.names), len(a.names)) })
	return ways
}

// cut returns the cells of the row that begins lines, or nil if it is malformed.
func (t *top) cut(lines []string, delimiter rune) []string {
	if lines[0] == "" || len(lines[0]) > topBytes {
		return nil
	}
	cells, _, err := newCells(&feed{waiting: lines, then: io.EOF}, delimiter, t.NoQuotes, true).next()
	if err != nil {
		return nil
	}
	return cells
}

func (o Options) isKey(name string) bool {
	return strings.EqualFold(norm.NFC.String(strings.TrimSpace(name)), norm.NFC.String(strings.TrimSpace(o.Key)))
}

// checkBelow makes sure that h is no title.
func (t *top) checkBelow(h header) error {
	adjacent := true
	for i := h.line - t.first + 1; i < len(t.lines); i++ {
		if ways := t.headersAt(i); len(ways) > 0 && !slices.Equal(ways[0].names, h.names) {
			if adjacent || filled(ways[0].names) > filled(h.names) {
				return wrong(h.line, "both this line and line %d name the column %.40q: say which is the header with --header-line", t.first+i, t.Key)
			}
		}
		adjacent = adjacent && isBlank(t.lines[i], h.delimiter)
	}
	return nil
}

// checkAbove makes sure that nothing but a title is left out.
func (t *top) checkAbove(h header) error {
	var title []string
	for i, line := range t.lines[:h.line-t.first] {
		if isBlank(line, h.delimiter) {
			continue
		}
		if filled(strings.Split(line, string(h.delimiter))) >= filled(h.names) {
			return wrong(t.first+i, "%.40q may be a title or a row, as only line %d names the column %.40q: if that is the header, pass --header-line %[2]d", line, h.line, t.Key)
		}
		title = append(title, line)
	}
	if len(title) > 0 {
		t.note("line %d is the header: left out what is above it, from %.40q on", h.line, title[0])
	}
	return nil
}

// isPadded reports whether a header is written like "id, name, town".
func (t *top) isPadded(h header) bool {
	names, _, err := newCells(&feed{waiting: t.lines[h.line-t.first:], then: io.EOF}, h.delimiter, t.NoQuotes, false).next()
	if err != nil {
		return true // a space before a quote
	}
	return filled(names[1:]) > 0 && !slices.ContainsFunc(names[1:], func(name string) bool { return name != "" && name[0] != ' ' })
}

// noHeader shows the line among lines that looks most like a header.
func (t *top) noHeader(lines []string) error {
	if t.failure != nil && !errors.Is(t.failure, io.EOF) {
		return t.failure
	}
	var best header
	for i, line := range lines {
		if best.line == 0 && (strings.HasPrefix(line, `{"`) || strings.HasPrefix(line, `[{`)) {
			return wrong(t.first+i, "it is JSON, and --key is for CSV and TSV: leave that out, and give each record a \"key\" and a \"value\"")
		}
		for _, delimiter := range t.delimiters {
			if names := t.cut(t.lines[i:], delimiter); filled(names) > filled(best.names) {
				best = header{t.first + i, delimiter, names}
			}
		}
	}
	if best.line == 0 {
		return wrong(t.first, "there is no header: begin with a line that names the columns, among them %.40q", t.Key)
	}
	return wrong(best.line, "there is no column %.40q among %.160q: name one of them with --key, add a header, or pass --delimiter", t.Key, strings.Join(best.names, ", "))
}

func isBlank(line string, delimiter rune) bool {
	return filled(strings.Split(line, string(delimiter))) == 0
}

// filled counts the cells that have more than white space.
func filled(cells []string) (count int) {
	for _, cell := range cells {
		if strings.TrimSpace(cell) != "" {
			count++
		}
	}
	return count
}
