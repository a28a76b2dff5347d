package records

import (
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
)

// Spans returns where the engine keeps all that a partition holds for a range.
// The span of the records comes first.
func Spans(keys kv.Range) []store.Span {
	return []store.Span{
		store.Records.Span(keys),
		store.Expiries.Span(keys),
		store.Dedup.EscapedSpan(keys),
		store.Tombstones.Span(keys),
		store.Intents.EscapedSpan(keys),
	}
}

// DeleteSpans removes all that a partition holds for a range.
func DeleteSpans(w *store.Writes, keys kv.Range) {
	for _, span := range Spans(keys) {
		w.DeleteSpan(span)
	}
}
