package quorum

import (
	"bytes"
	"slices"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication"
)

// reading is the state of a read round. The coordinator reads its own page first and sends
// the page's checksum, so that a replica which agrees need not send any cells.
type reading struct {
	query replication.Query
	// pages holds the coordinator's page, followed by the pages that differ from it.
	pages []replication.Page
}

// Found is the outcome of a read.
type Found struct {
	replication.Page
	// Stale holds the merged items that some replica of the quorum lacks. It includes a
	// tombstone for each item that has expired.
	Stale []replication.Item
	// Now is the time by which expiry was judged.
	Now int64
}

// Read calls done with the merge of the cells that a quorum has for a query.
func (r *Rounds) Read(q replication.Query, size int, done func(*Found, *kv.Error)) {
	own := q.Read(r.Env)
	q.Range = own.Range
	read := &reading{query: q, pages: []replication.Page{own}}
	rd := r.begin(kindRead, size, len(q.Range.Start)+len(q.Range.End), func(failure *kv.Error) {
		if failure != nil {
			done(nil, failure)
		} else {
			done(read.merge(r.Resolver, r.Env.Now()), nil)
		}
	})
	rd.reading = read
	switch {
	case !r.countsInReads():
	case r.durable(&q):
		r.recordAnswer(rd, r.View.Self)
		if rd.done == nil {
			return // the coordinator alone is a quorum
		}
	default:
		r.Env.SendSynced(r.View.Self, appendHeader(nil, kindSame, rd.number))
	}
	sum := own.Sum()
	b := appendRange(rd.body, q.Range)
	b = codec.AppendBool(b, q.Reverse)
	b = codec.AppendUint(b, uint64(q.Limit))
	b = codec.AppendUint(b, sum[0])
	rd.body = codec.AppendUint(b, sum[1])
	r.send(rd)
}

// countsInReads reports whether this replica may count towards a read quorum. An incoming
// voter may, even while it is backfilling: the read also needs a quorum of the old voters, and
// that quorum has everything that the incoming voter lacks.
func (r *Rounds) countsInReads() bool { return !r.Env.Backfilling() || !r.View.Self.Voted() }

// durable reports whether everything that a query reads here is synced.
func (r *Rounds) durable(q *replication.Query) bool {
	if q.Single() {
		return r.Env.Durable(q.Range.Start)
	}
	return r.Env.Durable(nil)
}

func appendRange(b []byte, r kv.Range) []byte {
	return codec.AppendBytes(codec.AppendBytes(b, r.Start), r.End)
}

// answerRead answers another coordinator's read, once the cells that it shows are synced.
func (r *Rounds) answerRead(from lut.Member, number uint64, in *codec.Reader) {
	q := replication.Query{Range: kv.Range{Start: in.Bytes(), End: in.Bytes()}, Reverse: in.Bool(), Limit: int(in.Uint())}
	coordinatorSum := replication.Sum{in.Uint(), in.Uint()}
	if in.Err() != nil || !r.countsInReads() {
		return
	}
	var answer []byte
	if page := q.Read(r.Env); page.Sum() == coordinatorSum && page.Range.Equal(q.Range) {
		answer = appendHeader(nil, kindSame, number)
	} else {
		answer = appendHeader(nil, kindPage, number)
		answer = appendRange(answer, page.Range)
		answer = replication.AppendItems(answer, page.Items...)
	}
	if r.durable(&q) {
		r.Env.Send(from, answer)
	} else {
		r.Env.SendSynced(from, answer)
	}
}

// addPage decodes a page that differs from the coordinator's.
func (read *reading) addPage(in *codec.Reader) error {
	page := replication.Page{Range: kv.Range{Start: in.Bytes(), End: in.Bytes()}, Items: replication.ReadItems(in)}
	if err := in.Err(); err != nil {
		return err
	}
	read.pages = append(read.pages, page)
	return nil
}

// merge combines the pages key by key. Pages may end at different keys, so the result covers
// only the range that all of them cover.
func (read *reading) merge(resolver replication.Resolver, now int64) *Found {
	found := &Found{Page: read.pages[0], Now: now}
	if len(read.pages) == 1 && !slices.ContainsFunc(found.Items, func(i replication.Item) bool { return i.Expired(now) }) {
		return found
	}
	q := read.query
	var all []replication.Item
	for _, page := range read.pages {
		q.Range = q.Range.Intersect(page.Range)
		all = append(all, page.Items...)
	}
	slices.SortStableFunc(all, func(a, b replication.Item) int { return bytes.Compare(a.Key, b.Key) })
	if q.Reverse {
		slices.Reverse(all)
	}
	found.Page = q.Collect(func(yield func(replication.Item) bool) {
		for len(all) > 0 && q.Range.Contains(all[0].Key) {
			item := all[0]
			copies := 1
			agree := true
			for ; copies < len(all) && bytes.Equal(all[copies].Key, item.Key); copies++ {
				agree = agree && item.Equal(&all[copies].Cell)
				item.Cell = resolver.Merge(item.Cell, all[copies].Cell)
			}
			all = all[copies:]
			if item.Expired(now) {
				// Writing the tombstone back keeps a host with a slower clock from showing the value again.
				item.Cell = resolver.Expire(item.Cell)
				agree = false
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
