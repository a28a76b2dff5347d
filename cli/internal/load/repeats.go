package load

import (
	"bytes"
	"crypto/sha256"

	"github.com/caracal-kv/caracal/cli/internal/rows"
)

// RememberedKeys is the most keys that an import holds to find repeats. Each takes a
// digest and a line, whatever its length.
const RememberedKeys = 3_000_000

const listedRepeats = 10

// Repeat says that the key in Line was last in Earlier.
type Repeat struct {
	Key           []byte
	Line, Earlier int
}

type digest [16]byte

// keys finds repeated keys. Once it is full it still knows the keys that it has, and that one
// above all before it is new. So a file in order of key, as an export is, is checked whole.
type keys struct {
	most     int
	lines    map[digest]int
	greatest []byte
	// overflowed says that some key is not in lines.
	overflowed bool
}

func newKeys(most int) *keys { return &keys{most: most, lines: map[digest]int{}} }

func (k *keys) count(row rows.Row, tally *Tally) {
	if k.most == 0 {
		return
	}
	sum := sha256.Sum256(row.Key)
	id := digest(sum[:len(digest{})])
	earlier, repeated := k.lines[id]
	above := bytes.Compare(row.Key, k.greatest) > 0
	if above {
		k.greatest = row.Key
	}
	switch {
	case repeated:
		tally.Repeated++
		if len(tally.Repeats) < listedRepeats {
			tally.Repeats = append(tally.Repeats, Repeat{row.Key, row.Line, earlier})
		}
	case k.overflowed && !above:
		tally.Unchecked++
	}
	if repeated || len(k.lines) < k.most {
		k.lines[id] = row.Line
	} else {
		k.overflowed = true
	}
}
