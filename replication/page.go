package replication

import (
	"bytes"
	"iter"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
)

// Query asks for the first cells of a range. One without an End is for its Start alone.
type Query struct {
	Range   kv.Range
	Reverse bool
	// Limit counts the cells that are no tombstones.
	Limit int
}

// QueryOf returns what an operation reads of a partition.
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

// Page is all that a replica has in Range, in the order of its query.
type Page struct {
	Range kv.Range
	Items []Item
}

// Read answers the query from a replica.
func (q *Query) Read(port Environment) Page {
	if !q.Single() {
		return q.Collect(port.Walk(q.Range, q.Reverse))
	}
	page := Page{Range: q.Range}
	if cell := port.Get(q.Range.Start); cell.Version != 0 {
		page.Items = []Item{{Key: q.Range.Start, Cell: cell}}
	}
	return page
}

// Collect copies items until the page is full, and cuts its range there.
func (q *Query) Collect(items iter.Seq[Item]) Page {
	page, size, values := Page{Range: q.Range}, 0, 0
	for item := range items {
		item = item.Clone()
		if page.Items, size = append(page.Items, item), size+item.Size(); !item.Deleted {
			values++
		}
		if q.Single() || values < q.Limit && size < op.MaxPageBytes && len(page.Items) < op.MaxPageRecords {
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

// Sum returns the sum of the page's items.
func (p *Page) Sum() (sum Sum) {
	for i := range p.Items {
		sum.Add(p.Items[i].Sum())
	}
	return sum
}

// Result returns the page as the answer to a Get or a Scan.
func (p *Page) Result(o *op.Op, order Resolver, now int64) (result op.Result) {
	for i := range p.Items {
		item := &p.Items[i]
		if result.Seen = max(result.Seen, item.Version); !item.Live(now) {
			continue
		}
		record := order.Show(item.Cell, now)
		if o.Kind == op.Scan {
			record.Key = item.Key[op.PrefixBytes:]
		}
		if o.KeysOnly {
			record.Value, record.Siblings = nil, nil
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
