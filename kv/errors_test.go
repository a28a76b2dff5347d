package kv_test

import (
	"errors"
	"fmt"
	"io"
	"testing"

	"github.com/caracal-kv/caracal/kv"
)

func TestErrorsMatchByCodeAlone(t *testing.T) {
	// The codes are spelt out because scripts and older clients rely on them.
	kinds := map[string]*kv.Error{
		"not_found": kv.ErrNotFound, "condition_failed": kv.ErrConditionFailed, "no_schema": kv.ErrNoSchema,
		"schema_exists": kv.ErrSchemaExists, "invalid": kv.ErrInvalid, "too_large": kv.ErrTooLarge,
		"overloaded": kv.ErrOverloaded, "unavailable": kv.ErrUnavailable, "outcome_unknown": kv.ErrOutcomeUnknown,
	}
	for code := range kinds {
		received := fmt.Errorf("wrapped: %w", &kv.Error{Code: code, Message: "from another process"})
		for other, kind := range kinds {
			if got := errors.Is(received, kind); got != (code == other) {
				t.Errorf("errors.Is(%s, %s) = %v", code, other, got)
			}
		}
		if errors.Is(received, io.EOF) {
			t.Errorf("%s matches an error without a code", code)
		}
	}
}

func TestWithfLeavesTheKindAlone(t *testing.T) {
	before := *kv.ErrInvalid
	err := kv.ErrInvalid.Withf("%d is odd", 3)
	if err.Error() != "3 is odd" || !errors.Is(err, kv.ErrInvalid) || *kv.ErrInvalid != before {
		t.Errorf("got %+v, and the kind is now %+v", *err, *kv.ErrInvalid)
	}
}
