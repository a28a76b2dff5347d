package store

import (
	"errors"
	"strings"
	"testing"
)

func stage(t *testing.T, s *Staged, keys Span, pairs string) {
	t.Helper()
	must(t, s.Replace(keys))
	for pair := range strings.FieldsSeq(pairs) {
		key, value, _ := strings.Cut(pair, "=")
		must(t, s.Set([]byte(key), []byte(value)))
	}
}

func TestIngestReplacesItsSpansAtOnce(t *testing.T) {
	onBoth(t, func(t *testing.T, e *Engine) {
		const before, after = "a=old b=old c=old d=old m=old x=old z=old", "a=old b=new bb=new d=old y=new z=old"
		put(t, e, before)
		s := e.Stage()
		defer s.Discard()
		stage(t, s, span("x", "z"), "y=new")
		stage(t, s, span("b", "d"), "b=new bb=new")
		stage(t, s, span("m", "n"), "")
		stage(t, s, span("a", "a"), "")
		must(t, s.Flush())
		snapshot := e.Snapshot()
		defer snapshot.Close()
		wantContents(t, e.Reader, before)

		must(t, s.Ingest())
		wantContents(t, e.Reader, after)
		wantContents(t, snapshot.Reader, before)
	})
}

func TestKeysOutOfPlaceAreRefusedAndHarmNothing(t *testing.T) {
	onBoth(t, func(t *testing.T, e *Engine) {
		s := e.Stage()
		defer s.Discard()
		refuse := func(key, why string) {
			t.Helper()
			if err := s.Set([]byte(key), nil); !errors.Is(err, ErrOutOfPlace) {
				t.Errorf("a key %s gives %v", why, err)
			}
		}
		refuse("c", "before any span")
		must(t, s.Replace(span("b", "f")))
		refuse("a", "below the span")
		refuse("f", "at the span's end")
		must(t, s.Set([]byte("d"), []byte("1")))
		refuse("d", "that repeats")
		refuse("c", "that descends")
		must(t, s.Replace(span("g", "g")))
		refuse("e", "of the span before an empty one")
		stage(t, s, span("g", "k"), "h=2")
		must(t, s.Flush())
		refuse("i", "after a flush")
		must(t, s.Ingest())
		wantContents(t, e.Reader, "d=1 h=2")
	})
}

func TestNothingStagedChangesNothing(t *testing.T) {
	onBoth(t, func(t *testing.T, e *Engine) {
		put(t, e, "a=old")
		must(t, e.Stage().Ingest())
		s := e.Stage()
		stage(t, s, span("a", "b"), "a=new")
		stage(t, s, span("b", "c"), "b=new")
		s.Discard()
		wantContents(t, e.Reader, "a=old")
	})
}

func TestOverlappingSpansAreNotIngested(t *testing.T) {
	onBoth(t, func(t *testing.T, e *Engine) {
		s := e.Stage()
		defer s.Discard()
		stage(t, s, span("a", "c"), "a=1")
		stage(t, s, span("b", "d"), "c=1")
		if s.Ingest() == nil {
			t.Error("the ingest succeeded")
		}
		wantContents(t, e.Reader, "")
	})
}
