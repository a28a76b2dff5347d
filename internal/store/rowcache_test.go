package store

import (
	"bytes"
	"strconv"
	"sync"
	"testing"

	"github.com/caracal-kv/caracal/internal/sim"
	"github.com/caracal-kv/caracal/kv"
)

func recordKey(name string) []byte { return Records.Key([]byte(name)) }

func (c *rowCache) heldBytes() (total int) {
	for i := range c.shards {
		total += c.shards[i].bytes
	}
	return total
}

func TestEveryKindOfChangeReachesACachedRecord(t *testing.T) {
	key := recordKey("k")
	commit := func(e *Engine, write func(*Writes)) {
		w := e.NewWrites()
		write(w)
		must(t, w.Commit())
	}
	changes := []struct {
		name, want string
		change     func(*Engine)
	}{
		{"a put", "new", func(e *Engine) { commit(e, func(w *Writes) { w.Set(key, []byte("new")) }) }},
		{"a delete", "", func(e *Engine) { commit(e, func(w *Writes) { w.Delete(key) }) }},
		{"a wide delete", "", func(e *Engine) { commit(e, func(w *Writes) { w.DeleteSpan(span("\x00", "\xff")) }) }},
		{"a put in a batch", "new", func(e *Engine) {
			b := e.NewBatch()
			b.Set(key, []byte("new"))
			must(t, b.Commit())
		}},
		{"an ingest", "new", func(e *Engine) {
			staged := e.Stage()
			defer staged.Discard()
			must(t, staged.Replace(kv.Only(key)), staged.Set(key, []byte("new")), staged.Ingest())
		}},
	}
	for _, c := range changes {
		e := open(t, sim.NewDisk())
		rows := e.backend.(*pebbleEngine).rows
		commit(e, func(w *Writes) { w.Set(key, []byte("old")) })
		_, _, err := e.Get(key)
		if err != nil || rows.heldBytes() == 0 {
			t.Fatalf("the record is not cached: %v", err)
		}
		c.change(e)
		if got, _, err := e.Get(key); err != nil || string(got) != c.want {
			t.Errorf("after %s the record is %q: %v", c.name, got, err)
		}
	}
}

func TestAValueThatWasReadBesideACommitIsNotCached(t *testing.T) {
	key := []byte("k")
	for _, order := range []string{"miss begin end offer", "miss begin offer end", "begin miss offer end", "begin miss end offer"} {
		rows := newRowCache(4 << 20)
		var miss rowMiss
		var held shardSet
		for step := range bytes.FieldsSeq([]byte(order)) {
			switch string(step) {
			case "miss":
				_, miss, _ = rows.get(key)
			case "begin":
				held = rows.beginChange(0, key)
			case "end":
				rows.endChanges(held)
			case "offer":
				rows.offer(miss, key, []byte("old"))
			}
		}
		if _, _, found := rows.get(key); found {
			t.Errorf("the old value is cached after: %s", order)
		}
	}
}

func TestACommitIsAtomicToReadersOfCachedRecords(t *testing.T) {
	const commits = 3000
	e := open(t, sim.NewDisk())
	read := func(name string) int {
		value, _, err := e.Get(recordKey(name))
		if err != nil {
			t.Error(err)
			return commits
		}
		number, _ := strconv.Atoi(string(value))
		return number
	}
	var readers sync.WaitGroup
	for _, names := range [][2]string{{"a", "b"}, {"b", "a"}} {
		readers.Go(func() {
			for first := 0; first < commits; {
				first = read(names[0])
				if second := read(names[1]); second < first {
					t.Errorf("commit %d is seen, and after that commit %d", first, second)
					return
				}
			}
		})
	}
	for i := 1; i <= commits; i++ {
		w := e.NewWrites()
		w.Set(recordKey("a"), []byte(strconv.Itoa(i)))
		w.Set(recordKey("b"), []byte(strconv.Itoa(i)))
		must(t, w.Commit())
	}
	readers.Wait()
}

func TestTheRowCacheStaysWithinItsSizeAndKeepsWhatIsUsed(t *testing.T) {
	const capBytes = 4 << 20
	rows := newRowCache(capBytes)
	value := make([]byte, 1000)
	hotMisses := 0
	read := func(key []byte) (found bool) {
		_, miss, found := rows.get(key)
		if !found {
			rows.offer(miss, key, value)
		}
		return found
	}
	for i := range 10 * capBytes / len(value) {
		read(numbered("cold", i))
		if !read(numbered("hot", i%10)) {
			hotMisses++
		}
	}
	if held := rows.heldBytes(); held > capBytes || held < capBytes/2 {
		t.Errorf("the cache holds %d bytes of %d", held, capBytes)
	}
	if hotMisses > 10 {
		t.Errorf("ten rows that are read all the time have missed %d times", hotMisses)
	}
}
