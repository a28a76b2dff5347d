package quorum

import (
	"bytes"
	"slices"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication"
)

// reading is a read under way. The replica that leads it reads its own page first,
// and sends its sum, so that replicas which agree send no cells.
type reading struct {
	query replication.Query
	// pages has its own, and then those that differ.
	pages []replication.Page
}

// Found is the outcome of a read.
type Found struct {
	replication.Page
	// Stale has the items that some of the quorum lacks. Expired ones are among
	// them, as tombstones.
	Stale []replication.Item
	// Now is the time by which expiry was judged.
	Now int64
}

// Read merges what a quorum has for a query.
func (r *Rounds) Read(q replication.Query, size int, done func(*Found, *kv.Error)) {
	own := q.Read(r.Port)
	q.Range = own.Range
	read := &reading{query: q, pages: []replication.Page{own}}
	one := r.begin(kindRead, size, len(q.Range.Start)+len(q.Range.End), func(failure *kv.Error) {
		if failure != nil {
			done(nil, failure)
		} else {
			done(read.merge(r.Order, r.Port.Now()), nil)
		}
	})
	one.reading = read
	switch {
	case !r.mayShow():
	case r.durable(&q):
		if r.heard(one, r.View.Self); one.done == nil {
			return
		}
	default:
		r.Port.SendSynced(r.View.Self, head(nil, kindSame, one.number))
	}
	sum := own.Sum()
	b := codec.AppendUint(codec.AppendBool(appendRange(one.body, q.Range), q.Reverse), uint64(q.Limit))
	one.body = codec.AppendUint(codec.AppendUint(b, sum[0]), sum[1])
	r.send(one)
}

// mayShow reports whether this replica counts in a read. One on its way in does, as
// the old voters' quorum has all that it lacks.
func (r *Rounds) mayShow() bool { return !r.Port.Backfilling() || !r.View.Self.Voted() }

func (r *Rounds) durable(q *replication.Query) bool {
	if q.Single() {
		return r.Port.Durable(q.Range.Start)
	}
	return r.Port.Durable(nil)
}

func appendRange(b []byte, r kv.Range) []byte {
	return codec.AppendBytes(codec.AppendBytes(b, r.Start), r.End)
}

func (r *Rounds) answerRead(from lut.Member, number uint64, in *codec.Reader) {
	q := replication.Query{Range: kv.Range{Start: in.Bytes(), End: in.Bytes()}, Reverse: in.Bool(), Limit: int(in.Uint())}
	theirs := replication.Sum{in.Uint(), in.Uint()}
	if in.Err() != nil || !r.mayShow() {
		return
	}
	var answer []byte
	if page := q.Read(r.Port); page.Sum() == theirs && page.Range.Equal(q.Range) {
		answer = head(nil, kindSame, number)
	} else {
		answer = replication.AppendItems(appendRange(head(nil, kindPage, number), page.Range), page.Items...)
	}
	if r.durable(&q) {
		r.Port.Send(from, answer)
	} else {
		r.Port.SendSynced(from, answer)
	}
}

func (read *reading) take(in *codec.Reader) bool {
	page := replication.Page{Range: kv.Range{Start: in.Bytes(), End: in.Bytes()}, Items: replication.ReadItems(in)}
	if in.Err() == nil {
		read.pages = append(read.pages, page)
	}
	return in.Err() == nil
}

func (read *reading) merge(order replication.Resolver, now int64) *Found {
	found := &Found{Page: read.pages[0], Now: now}
	if len(read.pages) == 1 && !slices.ContainsFunc(found.Items, func(i replication.Item) bool { return i.Expired(now) }) {
		return found
	}
	q := read.query
	var all []replication.Item
	for _, page := range read.pages {
		q.Range, all = q.Range.Intersect(page.Range), append(all, page.Items...)
	}
	slices.SortStableFunc(all, func(a, b replication.Item) int { return bytes.Compare(a.Key, b.Key) })
	if q.Reverse {
		slices.Reverse(all)
	}
	found.Page = q.Collect(func(yield func(replication.Item) bool) {
		for len(all) > 0 && q.Range.Contains(all[0].Key) {
			item, copies, agree := all[0], 1, true
			for ; copies < len(all) && bytes.Equal(all[copies].Key, item.Key); copies++ {
				agree = agree && item.Equal(&all[copies].Cell)
				item.Cell = order.Merge(item.Cell, all[copies].Cell)
			}
			if all = all[copies:]; item.Expired(now) {
				item.Cell, agree = order.Expire(item.Cell), false
			}
			if !agree || copies < len(read.pages) {
				found.Stale = append(found.Stale, item)
			}
			if !yield(item) {
				return
			}
		}
	})
	return found
}
