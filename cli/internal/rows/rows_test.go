package rows_test

import (
	"bytes"
	"encoding/csv"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"time"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"pgregory.net/rapid"

	"github.com/caracal-kv/caracal/cli/internal/rows"
	"github.com/caracal-kv/caracal/kv"
)

func readAll(in io.Reader, options rows.Options) (all []rows.Row, _ error) {
	for row, err := range rows.Read(in, options) {
		if err != nil {
			return all, err
		}
		all = append(all, row)
	}
	return all, nil
}

func pairs(all []rows.Row) (text string) {
	for _, row := range all {
		text += fmt.Sprintf("%s=%s\n", row.Key, row.Value)
	}
	return text
}

func encoded(e encoding.Encoding, text string) string {
	text, err := e.NewEncoder().String(text)
	if err != nil {
		panic(err)
	}
	return text
}

var (
	byID        = rows.Options{Key: "id"}
	markedUTF16 = unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
)

const (
	clean      = "id,name,note\n007,Zoë,\"a, \"\"b\"\"\nc\"\n8,€ 1.50,\n"
	cleanPairs = `007={"id":"007","name":"Zoë","note":"a, \"b\"\nc"}` + "\n" + `8={"id":"8","name":"€ 1.50","note":""}` + "\n"
)

func delimited(by string) string {
	return strings.NewReplacer(", ", ", ", ",", by).Replace(clean)
}

var sameAsClean = map[string]struct {
	file    string
	options rows.Options
	note    string
}{
	"clean":           {clean, byID, ""},
	"mark":            {"\ufeff" + clean, byID, ""},
	"mark over flag":  {"\ufeff" + clean, rows.Options{Key: "id", Encoding: "windows-1252"}, ""},
	"UTF-16":          {encoded(markedUTF16, clean), byID, ""},
	"UTF-16 big":      {encoded(unicode.UTF16(unicode.BigEndian, unicode.UseBOM), clean), byID, ""},
	"UTF-16 unmarked": {encoded(unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), clean), byID, ""},
	"Windows-1252":    {encoded(charmap.Windows1252, clean), rows.Options{Key: "id", Encoding: "windows-1252"}, ""},
	"CRLF":            {strings.ReplaceAll(clean, "\n", "\r\n"), byID, ""},
	"CR":              {strings.ReplaceAll(clean, "\n", "\r"), byID, ""},
	"no last newline": {strings.TrimSuffix(clean, "\n"), byID, ""},
	"DOS end":         {clean + "\x1a", byID, ""},
	"semicolons":      {delimited(";"), byID, ""},
	"tabs":            {delimited("\t"), byID, "line 2 has quotes"},
	"sep line":        {"sep=:\n" + delimited(":"), byID, ""},
	"given delimiter": {delimited("§"), rows.Options{Key: "id", Delimiter: '§'}, ""},
	"blank rows":      {"\n,,\n" + strings.Replace(clean, "\n8", "\n\n , ,\n \n8", 1) + ",,\n\n", byID, ""},
	"title":           {"The \"best\" people,,\nMarch, 2030\n\n" + clean, byID, "line 4 is the header"},
	"given header":    {"id\na,b,c\n" + clean, rows.Options{Key: "id", HeaderLine: 3}, ""},
	"letter case":     {clean, rows.Options{Key: "ID"}, `column "id"`},
	"empty columns":   {"id,name,note,,\n007,Zoë,\"a, \"\"b\"\"\nc\",,\n8,€ 1.50,,,\n", byID, ""},
	"padded":          {"id, name, note\n007 , Zoë, \"a, \"\"b\"\"\nc\"\n8, € 1.50, \n", byID, "--spaces keep"},
	"pandas":          {",id,name,note\n0,007,Zoë,\"a, \"\"b\"\"\nc\"\n1,,,\n5,8,€ 1.50,\n", byID, `line 2 has "0" before the first named column`},
	"R":               {`"","id","name","note"` + "\n\"1\",007,Zoë,\"a, \"\"b\"\"\nc\"\n\"2\",8,€ 1.50,\n", byID, "an index from pandas or R"},
	"two indexes":     {";;id;name;note\nx;0;007;Zoë;\"a, \"\"b\"\"\nc\"\nx;1;8;€ 1.50;\n", byID, `line 2 has "x;0"`},
	"joined":          {strings.Replace(clean, "\n8", "\n\ufeffid,name,note\n8", 1), byID, "line 4 repeats the header"},
}

func TestTablesAsPeopleSaveThem(t *testing.T) {
	for name, c := range sameAsClean {
		var notes string
		c.options.Note = func(text string) { notes += text }
		all, err := readAll(iotest.OneByteReader(strings.NewReader(c.file)), c.options)
		if got := pairs(all); err != nil || got != cleanPairs {
			t.Errorf("%s: got %s, %v", name, got, err)
		}
		if !strings.Contains(notes, c.note) || c.note == "" && notes != "" {
			t.Errorf("%s: noted %q, want %q", name, notes, c.note)
		}
	}
}

func TestTextIsKeptAsItIs(t *testing.T) {
	for _, c := range []struct {
		file    string
		options rows.Options
		want    string
	}{
		{"id\na;b\nid\n", byID, `a;b={"id":"a;b"}` + "\n" + `id={"id":"id"}`},
		{"id,\"a, b\"\n1, x \n", byID, `1={"id":"1","a, b":" x "}`},
		{"id,\"a\nb\"\n1,x\n", byID, `1={"id":"1","a\nb":"x"}`},
		{"ID,id\n1,2\n", byID, `2={"ID":"1","id":"2"}`},
		{"id\ta\n\"1\t5\" disk\n", rows.Options{Key: "id", NoQuotes: true}, `"1={"id":"\"1","a":"5\" disk"}`},
		{"id\ta\tb\n 1\t\t x\n", rows.Options{Key: "id", Spaces: rows.Trim}, `1={"id":"1","a":"","b":"x"}`},
		{"id, a\n 1, x\n", rows.Options{Key: "id", Spaces: rows.Keep}, ` 1={"id":" 1","a":" x"}`},
		{encoded(markedUTF16, `{"key":"😀","value":"`+"\ufffd\"}\r\n\r\n"), rows.Options{}, "😀=\ufffd"},
	} {
		if all, err := readAll(strings.NewReader(c.file), c.options); err != nil || pairs(all) != c.want+"\n" {
			t.Errorf("%q: got %s, %v", c.file, pairs(all), err)
		}
	}
}

var badTables = map[string]string{
	"\"\n":                                  "line 1: there is no header",
	"Title\nname;age\nada;36\n":             `line 2: there is no column "id" among "name, age"`,
	"a,b\n1,2\nid,3\n4,5\n":                 "line 1: \"a,b\" may be a title or a row",
	"ID\n\nby name\nid;name\n1;ada\n":       "line 1: both this line and line 4",
	"Sorted by,id\nid,name\n1,ada\n":        "line 1: both this line and line 2",
	"id,a;id\n":                             "line 1: the header can be cut at ',' or at ';'",
	"Id,ID\n":                               `line 1: --key "id" may mean "Id" or "ID"`,
	"id,a,a\n":                              "line 1: columns 2 and 3",
	"id,a\n1,\"x\ny\"\n\nTotal: 1\n":        `line 5: "Total: 1" has only 1 of the header's 2 cells`,
	"id,a\n1,Smith, J\n":                    "line 2: there are 3 cells, and the header names 2",
	"id,a,b\n1,x,y\n2,Smith, J,\n":          "line 3: there are 4 cells, and in line 2 there are 3",
	"id,,a\n1,x,y\n":                        `line 2: "x" is in column 2, which has no name`,
	"id,a\n,x\n":                            `line 2: the column "id" is empty`,
	"id,a\n1\u00a0,x\n":                     "line 2: the key \"1\\u00a0\" has white space",
	"T\nid,a\n1,\"x\n2,y\n":                 "line 3: a cell begins with a quote",
	"id,a\n1,5\" disk\n":                    "line 2: there is a quote within a cell",
	"id,a\r\n1,x\r\n2,Zo\xeb\r\n":           `line 3: "2,Zo\xeb" is not UTF-8: name the file's encoding`,
	"id,a\n1,Zoë\n2,\"\nZo\xeb\"\n":         "line 4: \"Zo\\xeb\\\"\" is not UTF-8, though line 2 is",
	"id\nîâç\xeb\n":                         `line 2: "îâç\xeb" is not UTF-8, though the rest of the line is`,
	"id,\xe4\n":                             "line 1: \"id,\\xe4\" is not UTF-8",
	"id,name,more\n1,x,\x00\n":              "line 2: it has a zero byte",
	"PK\x03\x04":                            "line 1: the file is a zip archive",
	`{"id":"1"}`:                            "line 1: it is JSON",
	"\xff\xfei\x00d\x00\n\x00\x3d\xd8a\x00": "line 2: it is not valid utf-16le",
	"\xff\xfei\x00d\x00\n\x00a":             "line 2: it is not valid utf-16le",
}

var badRecords = map[string]string{
	"id,name":                               "for CSV or TSV, pass --key",
	`[{"key":"a","value":""}]`:              "JSON array",
	`{"key":"a","value":"x`:                 "cut short",
	`{"key":"a","value":""} {}`:             "the JSON is wrong",
	`{"key":"a","key":"b","value":""}`:      "duplicate",
	`{"key":"\ud83d","value":"xxxxxx"}`:     "surrogate",
	`{"key":"a","Value":"x"}`:               `unknown field "Value"`,
	`{"key":"a"}`:                           "there is no value",
	`{"key":"a","value":null}`:              "there is no value",
	`{"value":"a"}`:                         "there is no key",
	`{"key":1,"value":""}`:                  `"key" must be a string`,
	`{"key":"a","value_base64":"a"}`:        "padded base64",
	`{"key":"","key_base64":"","value":""}`: "both",

	`{"key":"a","value":"","expires":"2030-01-31"}`:                             "a time with its zone",
	`{"key":"a","value":"","expires":"9999-01-01T00:00:00Z"}`:                   "too far off",
	`{"key":"a","value":"","siblings":[{}]}`:                                    "in a sibling, there is no value",
	`{"key":"a","value":"","siblings":[{"value":"","expire":1}]}`:               `unknown field "expire"`,
	`{"key":"a","value":"","siblings":[` + strings.Repeat("{},", 500) + `{}]}`:  "more than 448 siblings",
	`{"key":"` + strings.Repeat("k", kv.MaxKeyBytes+1) + `","value":"too far"}`: "use a shorter key",
}

func TestErrorsNameTheLineAndTheCause(t *testing.T) {
	for file, want := range badTables {
		if _, err := readAll(strings.NewReader(file), byID); !errors.Is(err, kv.ErrInvalid) || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", file, err, want)
		}
	}
	for line, want := range badRecords {
		all, err := readAll(strings.NewReader(`{"key":"","value":""}`+"\n\n"+line), rows.Options{})
		if len(all) != 1 || !errors.Is(err, kv.ErrInvalid) || !strings.HasPrefix(err.Error(), "line 3: ") || !strings.Contains(err.Error(), want) {
			t.Errorf("%.80s: got %d rows and %v, want %s", line, len(all), err, want)
		}
	}
}

func TestAWrongEncodingIsNoticed(t *testing.T) {
	if _, err := readAll(strings.NewReader("id\n\x82\n"), rows.Options{Key: "id", Encoding: "shift_jis"}); !errors.Is(err, kv.ErrInvalid) {
		t.Errorf("half a character: %v", err)
	}
	var note string
	_, err := readAll(strings.NewReader(clean), rows.Options{Key: "id", Encoding: "windows-1252", Note: func(text string) { note = text }})
	if err != nil || !strings.Contains(note, "looks like UTF-8") {
		t.Errorf("noted %q, %v", note, err)
	}
}

func TestARowOfTotalsIsKeptAndPointedOut(t *testing.T) {
	var note string
	all, err := readAll(strings.NewReader("id,n\ntotally,1\nTotal,1\n"), rows.Options{Key: "id", Note: func(text string) { note = text }})
	if len(all) != 2 || err != nil || !strings.HasPrefix(note, "line 3 looks like a row of totals") {
		t.Errorf("got %d rows, %v and the note %q", len(all), err, note)
	}
}

func TestExpiriesAsDatabasesWriteThem(t *testing.T) {
	want := time.Date(2030, 1, 31, 12, 0, 0, 5e8, time.UTC)
	for _, text := range []string{"2030-01-31 12:00:00.5Z", "2030-01-31T13:30:00.5+0130", "2030-01-31 07:00:00.500-05"} {
		all, err := readAll(strings.NewReader(`{"key":"","value":"","expires":"`+text+`"}`), rows.Options{})
		if err != nil || !all[0].Expires.Equal(want) {
			t.Errorf("%s: got %v, %v", text, all, err)
		}
	}
}

func TestAFileWithNoRowsGetsAWarning(t *testing.T) {
	warning := func(file string, options rows.Options) (notes string) {
		options.Note = func(text string) { notes += text }
		all, err := readAll(strings.NewReader(file), options)
		if err != nil || len(all) > 0 {
			t.Errorf("%q: got %d rows, %v", file, len(all), err)
		}
		return notes
	}
	for _, file := range []string{"", "\n \r\n\t\n", strings.Repeat("\n", 500), "\ufeff", "\xff\xfe", "\xff\xfe\r\x00\n\x00", "\x1a"} {
		if got := warning(file, rows.Options{}); !strings.HasPrefix(got, "warning: the file is empty:") {
			t.Errorf("%.20q: noted %q", file, got)
		}
		if _, err := readAll(strings.NewReader(file), byID); err == nil || !strings.Contains(err.Error(), "the file is empty") {
			t.Errorf("%.20q as a table: %v", file, err)
		}
	}
	for _, file := range []string{"id,name", "\ufeffid\tname\r\n\r\n", ",id,name\n,,\n"} {
		if got := warning(file, byID); !strings.HasPrefix(got, "warning: the file is empty but for its header") {
			t.Errorf("%q: noted %q", file, got)
		}
	}
}

type endless string

func (e endless) Read(p []byte) (int, error) { return copy(p, e), nil }

func TestEndlessRowsAreRefused(t *testing.T) {
	long := strings.Repeat("x", 4000)
	for _, c := range []struct {
		start, again string
		options      rows.Options
		want         string
	}{
		{"id,a\n1,\"", long + "\n", byID, "line 2: the row is longer"},
		{"id,a\n1,", long, byID, "line 2: it is longer than 8 MiB"},
		{"{", long, rows.Options{}, "line 1: it is longer than 64 MiB"},
		{"", long + "\n", byID, "line 1: there is no column"},
	} {
		if _, err := readAll(io.MultiReader(strings.NewReader(c.start), endless(c.again)), c.options); err == nil || !strings.HasPrefix(err.Error(), c.want) {
			t.Errorf("%q: got %v", c.start, err)
		}
	}
}

func TestAFailedReadEndsNoRow(t *testing.T) {
	broken := errors.New("broken")
	file := "id,a\n" + strings.Repeat("1,whole\n", 1000) + "2,ha"
	all, err := readAll(io.MultiReader(strings.NewReader(file), iotest.ErrReader(broken)), byID)
	if len(all) != 1000 || all[999].Line != 1001 || !errors.Is(err, broken) {
		t.Errorf("got %d rows and %v", len(all), err)
	}
}

func TestAnyRecordIsReadAsItWasWritten(t *testing.T) {
	anyBytes := rapid.OneOf(rapid.SliceOf(rapid.Byte()), rapid.Map(rapid.String(), func(s string) []byte { return []byte(s) }))
	value := rapid.Custom(func(t *rapid.T) (v kv.Sibling) {
		v.Value = append([]byte{}, anyBytes.Draw(t, "value")...)
		if rapid.Bool().Draw(t, "expires") {
			v.Expires = time.Unix(0, rapid.Int64Min(1).Draw(t, "when"))
		}
		return v
	})
	rapid.Check(t, func(t *rapid.T) {
		values := rapid.SliceOfN(value, 1, 3).Draw(t, "values")
		want := kv.Record{Key: anyBytes.Draw(t, "key"), Value: values[0].Value, Expires: values[0].Expires, Siblings: values[1:], Version: 7, Context: []byte{1}}
		line, _ := want.MarshalJSON()
		all, err := readAll(bytes.NewReader(line), rows.Options{})
		same := func(a, b kv.Sibling) bool { return bytes.Equal(a.Value, b.Value) && a.Expires.Equal(b.Expires) }
		if err != nil || len(all) != 1 || !bytes.Equal(all[0].Key, want.Key) || !slices.EqualFunc(all[0].Values(), values, same) {
			t.Fatalf("%s is read as %+v, %v", line, all, err)
		}
	})
}

func TestAnyTableIsReadAsItWasWritten(t *testing.T) {
	cell := rapid.StringOf(rapid.RuneFrom([]rune("a é😀,;\t|\"\n\\\x1b")))
	rapid.Check(t, func(t *rapid.T) {
		var file strings.Builder
		w := csv.NewWriter(&file)
		w.Comma, w.UseCRLF = rapid.SampledFrom([]rune(",;\t|")).Draw(t, "delimiter"), rapid.Bool().Draw(t, "CRLF")
		table := [][]string{{"before", "id", "after"}}
		for i := range rapid.IntRange(0, 120).Draw(t, "rows") {
			table = append(table, []string{cell.Draw(t, "before"), fmt.Sprint(i), cell.Draw(t, "after")})
		}
		if err := w.WriteAll(table); err != nil {
			t.Fatal(err)
		}
		all, err := readAll(strings.NewReader(file.String()), byID)
		if err != nil || len(all) != len(table)-1 {
			t.Fatalf("got %d rows, %v", len(all), err)
		}
		for i, row := range all {
			var got map[string]string
			want := map[string]string{"before": table[i+1][0], "id": string(row.Key), "after": table[i+1][2]}
			if err := json.Unmarshal(row.Value, &got); err != nil || !maps.Equal(got, want) || string(row.Key) != fmt.Sprint(i) {
				t.Fatalf("got %s, want %q", row.Value, want)
			}
		}
	})
}

// FuzzRead checks that any file gives sound rows or an error with a line, however it arrives.
func FuzzRead(f *testing.F) {
	for _, c := range sameAsClean {
		f.Add([]byte(c.file), true, false)
	}
	for file := range badTables {
		f.Add([]byte(file), true, true)
	}
	f.Add([]byte(`{"key":"a","value_base64":"/w==","expires":"2030-01-31T12:00:00Z","siblings":[{"value":""}]}`), false, false)
	f.Fuzz(func(t *testing.T, file []byte, table, noQuotes bool) {
		var options rows.Options
		if table {
			options = rows.Options{Key: "id", NoQuotes: noQuotes}
		}
		all, err := readAll(bytes.NewReader(file), options)
		if err != nil && (!errors.Is(err, kv.ErrInvalid) || !strings.HasPrefix(err.Error(), "line ") || strings.HasPrefix(err.Error(), "line 0")) {
			t.Fatalf("the error names no line: %v", err)
		}
		again, errAgain := readAll(iotest.OneByteReader(bytes.NewReader(file)), options)
		if pairs(again) != pairs(all) || fmt.Sprint(err) != fmt.Sprint(errAgain) {
			t.Fatalf("read byte by byte it gives %s, %v", pairs(again), errAgain)
		}
		last := 0
		for _, row := range all {
			if row.Line <= last {
				t.Fatalf("line %d follows line %d", row.Line, last)
			}
			var cells map[string]string
			last = row.Line
			if table && (!utf8.Valid(row.Value) || json.Unmarshal(row.Value, &cells) != nil || !slices.Contains(slices.Collect(maps.Values(cells)), string(row.Key))) {
				t.Fatalf("%q is no object of strings with the key %q", row.Value, row.Key)
			}
		}
	})
}
