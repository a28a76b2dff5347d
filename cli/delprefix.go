package cli

import (
	"fmt"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
)

// A partition does not say how many keys a range delete removed, so they are counted first. To
// count is much slower than to delete, and slower still with large values. So it stops at
// mostCounted keys, or after countingTime once it has leastCounted.
const (
	mostCounted  = 10_000
	leastCounted = 100
	countingTime = time.Second
)

type delPrefixResult struct {
	// Deleted says that some key began with the prefix.
	Deleted bool `json:"deleted"`
	// Found is how many keys were counted just before the delete. Others may have written since.
	Found int64 `json:"found"`
	// FoundMore says that the count stopped before the last key.
	FoundMore bool `json:"found_more"`
}

func (k *keyspace) deletePrefix(text string, yes bool) error {
	prefix, err := k.parse("--prefix", text)
	if err == nil && !yes {
		err = k.confirmPrefix(prefix)
	}
	if err != nil {
		return err
	}
	return k.inSchema(func(ctx *idleContext, s *client.Schema) error {
		result, err := countKeys(ctx, s, kv.Prefix(prefix))
		if err != nil {
			return err
		}
		// With no key found nothing is sent, or a key written meanwhile would be deleted unreported.
		if result.Found > 0 {
			err = k.deleteRange(ctx, s, kv.Prefix(prefix))
			if err != nil {
				return err
			}
			result.Deleted = true
		}
		return printResult(k.remote, result, k.describeDeletion(prefix, result))
	})
}

func countKeys(ctx *idleContext, s *client.Schema, keys kv.Range) (delPrefixResult, error) {
	var result delPrefixResult
	began := time.Now()
	for _, err := range s.Scan(ctx, keys, client.KeysOnly(), client.Limit(mostCounted+1)) {
		if err != nil {
			return result, err
		}
		if result.Found == mostCounted || result.Found >= leastCounted && time.Since(began) > countingTime {
			result.FoundMore = true
			break
		}
		result.Found++
	}
	return result, nil
}

func (k *keyspace) deleteRange(ctx *idleContext, s *client.Schema, keys kv.Range) error {
	defer k.progress("")
	steps := 0
	counting := client.WithTrace(ctx, &client.Trace{Advanced: func() {
		ctx.renew()
		steps++
		k.progress(fmt.Sprintf("deleting: step %d", steps))
	}})
	return s.DeleteRange(counting, keys)
}

func (k *keyspace) describeDeletion(prefix []byte, result delPrefixResult) string {
	which := fmt.Sprintf("key of schema %q", k.schema)
	if len(prefix) > 0 {
		which += " that begins with " + k.quote(prefix)
	}
	if !result.Deleted {
		return "deleted nothing: there is no " + which
	}
	count := humanize.Comma(result.Found)
	if result.FoundMore {
		count = "more than " + count
	}
	return fmt.Sprintf("deleted every %s: %s when counted just before", which, count)
}

func (k *keyspace) confirmPrefix(prefix []byte) error {
	switch {
	case k.inIsTerminal && len(prefix) == 0:
		return k.confirm(fmt.Sprintf("Delete every key of schema %q?", k.schema))
	case k.inIsTerminal:
		return k.confirm(fmt.Sprintf("Delete every key of schema %q that begins with %s?", k.schema, k.quote(prefix)))
	case len(prefix) == 0:
		// In a script this is most often a variable that was never set.
		return kv.ErrInvalid.Withf("the empty prefix would delete every key of schema %q: pass --yes if you mean that", k.schema)
	}
	return nil
}
