package replication

import (
	"bytes"
	"iter"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
)

// Query asks for the first cells of a range. A query whose range has no End asks for
// the single key Start.
type Query struct {
	Range   kv.Range
	Reverse bool
	// Limit bounds the number of cells, not counting tombstones.
	Limit int
}

// QueryOf returns the query for what an operation reads, within the range that a partition owns.
func QueryOf(o *op.Op, owned kv.Range) Query {
	if o.Kind != op.Scan {
		return Query{Range: kv.Range{Start: o.Key}, Limit: 1}
	}
	limit := int(min(o.Number, op.MaxPageRecords))
	if limit <= 0 {
		limit = op.MaxPageRecords
	}
	return Query{Range: o.Range().Intersect(owned), Reverse: o.Reverse, Limit: limit}
}

// Single reports whether the query is for one key.
func (q *Query) Single() bool { return len(q.Range.End) == 0 }

// Page holds every cell that a replica has in Range, tombstones included, in the query's order.
type Page struct {
	Range kv.Range
	Items []Item
}

// Read answers the query from a replica.
func (q *Query) Read(env Environment) Page {
	if !q.Single() {
		return q.Collect(env.Walk(q.Range, q.Reverse))
	}
	page := Page{Range: q.Range}
	if cell := env.Get(q.Range.Start); cell.Version != 0 {
		page.Items = []Item{{Key: q.Range.Start, Cell: cell}}
	}
	return page
}

// Collect copies items into a page until the page is full. It then shrinks the page's range
// to end with the last item, so that the page is complete for its range.
func (q *Query) Collect(items iter.Seq[Item]) Page {
	page := Page{Range: q.Range}
	var size, values int
	for item := range items {
		item = item.Clone()
		page.Items = append(page.Items, item)
		size += item.Size()
		if !item.Deleted {
			values++
		}
		full := values >= q.Limit || size >= op.MaxPageBytes || len(page.Items) >= op.MaxPageRecords
		if q.Single() || !full {
			continue
		}
		if q.Reverse {
			page.Range.Start = item.Key
		} else {
			page.Range.End = kv.After(item.Key)
		}
		break
	}
	return page
}

// Sum returns the checksum of the page's items.
func (p *Page) Sum() (sum Sum) {
	for i := range p.Items {
		sum.Add(p.Items[i].Sum())
	}
	return sum
}

// Result returns the page as the answer to a Get or a Scan.
func (p *Page) Result(o *op.Op, resolver Resolver, now int64) (result op.Result) {
	for i := range p.Items {
		item := &p.Items[i]
		result.Seen = max(result.Seen, item.Version)
		if !item.Live(now) {
			continue
		}
		record := resolver.Show(item.Cell, now)
		if o.Kind == op.Scan {
			record.Key = item.Key[op.PrefixBytes:]
		}
		if o.KeysOnly {
			record.Value = nil
			record.Siblings = nil
		}
		result.Records = append(result.Records, record)
	}
	switch {
	case o.Kind != op.Scan:
	case o.Reverse && !bytes.Equal(p.Range.Start, o.Key):
		result.Resume = p.Range.Start
	case !o.Reverse && !bytes.Equal(p.Range.End, o.End):
		result.Resume = p.Range.End
	}
	return result
}
