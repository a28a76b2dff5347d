package load

import (
	"iter"

	"github.com/caracal-kv/caracal/cli/internal/rows"
)

// A batch ends with the row that brings it to either. With the largest row it still fits a transaction.
const batchRows, batchBytes = 1000, 1 << 20

// Batch is rows in the order of their file.
type Batch []rows.Row

// Batches groups rows. The rows before an error come before it.
func Batches(all iter.Seq2[rows.Row, error]) iter.Seq2[Batch, error] {
	return func(yield func(Batch, error) bool) {
		var batch Batch
		var failure error
		size := 0
		for row, err := range all {
			failure = err
			if err != nil {
				break
			}
			batch = append(batch, row)
			size += len(row.Key) + valueBytes(row)
			if len(batch) < batchRows && size < batchBytes {
				continue
			}
			if !yield(batch, nil) {
				return
			}
			batch = nil
			size = 0
		}
		if (len(batch) == 0 || yield(batch, nil)) && failure != nil {
			yield(nil, failure)
		}
	}
}

// winners returns the last row of each key.
func (b Batch) winners() Batch {
	last := make(map[string]int, len(b))
	for i, row := range b {
		last[string(row.Key)] = i
	}
	winners := make(Batch, 0, len(last))
	for i, row := range b {
		if last[string(row.Key)] == i {
			winners = append(winners, row)
		}
	}
	return winners
}
