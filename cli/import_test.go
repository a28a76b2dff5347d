package cli

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode"

	"pgregory.net/rapid"

	"github.com/caracal-kv/caracal/cli/internal/load"
)

func TestExportedJSONIsHarmlessAndMeansTheSame(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		text := rapid.String().Draw(t, "text") + "\x7f\u009b\u202e\U000e0001"
		plain, _ := json.Marshal(text)
		escaped := escapeJSON(plain)
		if strings.ContainsFunc(escaped, func(r rune) bool { return unicode.In(r, unicode.Cc, unicode.Cf) }) {
			t.Fatalf("%q is not harmless", escaped)
		}
		var back string
		if err := json.Unmarshal([]byte(escaped), &back); back != text {
			t.Fatalf("%s reads back as %q (%v)", escaped, back, err)
		}
	})
}

func TestAFailedImportSaysWhatIsInDoubt(t *testing.T) {
	uncertain := load.Batch{{Line: 8}, {Line: 11}}
	for want, w := range map[string]written{
		"may have written records in lines 8 to 11, and nothing after: EOF":                       {inDoubt: uncertain},
		"wrote 5 records, up to line 6, perhaps records in lines 8 to 11, and nothing after: EOF": {5, 6, uncertain},
	} {
		if err := w.explain(io.EOF); err.Error() != want || !errors.Is(err, io.EOF) {
			t.Errorf("got %v", err)
		}
	}
}

func TestASignalEndsAnImportWhosePipeIsSilent(t *testing.T) {
	signalled, signal := context.WithCancel(t.Context())
	defer signal()
	silent := func(yield func(load.Batch, error) bool) {
		yield(load.Batch{{Line: 1}}, nil)
		<-t.Context().Done()
	}
	var errs []error
	for _, err := range readAhead(signalled, silent) {
		errs = append(errs, err)
		go signal()
	}
	if len(errs) != 2 || errs[0] != nil || !errors.Is(errs[1], errImportInterrupted) {
		t.Errorf("got %v", errs)
	}
}

func TestAFileIsReadOnlyAsFarAsItWasChecked(t *testing.T) {
	path := filepath.Join(t.TempDir(), "file")
	write := func(text string) {
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	write("abc")
	s, err := openSource(path)
	if err != nil {
		t.Fatal(err)
	}
	defer s.close()
	write("abcdef")
	if got, err := io.ReadAll(s); string(got) != "abc" || err != nil {
		t.Errorf("once it has grown: %q, %v", got, err)
	}
	write("a")
	s.rewind()
	if _, err := io.ReadAll(s); err == nil {
		t.Error("that it has shrunk goes unnoticed")
	}
}
