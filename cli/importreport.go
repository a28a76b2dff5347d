package cli

import (
	"fmt"

	"github.com/dustin/go-humanize"

	"github.com/caracal-kv/caracal/cli/internal/load"
)

// written is how far an import has come.
type written struct {
	records  int64
	lastLine int
	// inDoubt is a batch that has failed, of which some rows may be stored.
	inDoubt load.Batch
}

func (w *written) add(batch load.Batch) {
	w.records += int64(len(batch))
	w.lastLine = batch[len(batch)-1].Line
}

// explain returns an error that says how much has been written, and then gives the cause.
func (w written) explain(cause error) error {
	sure := fmt.Sprintf("wrote %s, up to line %d", records(w.records), w.lastLine)
	if len(w.inDoubt) == 0 {
		if w.records == 0 {
			return fmt.Errorf("wrote nothing: %w", cause)
		}
		return fmt.Errorf("%s, and nothing after: %w", sure, cause)
	}
	uncertain := fmt.Sprintf("records in lines %d to %d", w.inDoubt[0].Line, w.inDoubt[len(w.inDoubt)-1].Line)
	if w.records == 0 {
		return fmt.Errorf("may have written %s, and nothing after: %w", uncertain, cause)
	}
	return fmt.Errorf("%s, perhaps %s, and nothing after: %w", sure, uncertain, cause)
}

func (i *importer) printNotes(r *reading) {
	for _, text := range r.notes {
		i.note("%s\n", escapeMessage(text))
	}
	tally := r.sieve.Tally
	for _, repeat := range tally.Repeats {
		i.note("line %d repeats the key %s of line %d, and replaces it\n", repeat.Line, new(notation).quote(repeat.Key), repeat.Earlier)
	}
	if more := tally.Repeated - int64(len(tally.Repeats)); more > 0 {
		i.note("and so on, for %s more\n", records(more))
	}
	if tally.Unchecked > 0 {
		i.note("only the first %s keys are remembered, so %s may repeat a key unreported: the last of each key wins all the same\n",
			humanize.Comma(load.RememberedKeys), records(tally.Unchecked))
	}
}

func (i *importer) printTally(done string, tally load.Tally) error {
	text := done + " " + records(tally.Records)
	if tally.Repeated > 0 {
		text += fmt.Sprintf(", %s with a repeated key", humanize.Comma(tally.Repeated))
	}
	if tally.Expired > 0 {
		text += fmt.Sprintf("; left out %s that had expired", records(tally.Expired))
	}
	if tally.DroppedSiblings > 0 {
		text += "; siblings dropped: " + humanize.Comma(tally.DroppedSiblings)
	}
	return printResult(i.remote, tally, text)
}
