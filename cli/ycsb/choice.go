package ycsb

import (
	"math"
	"math/bits"
	"math/rand/v2"
	"sync"
)

const (
	zipfExponent = 0.99
	keptInserts  = 1 << 16
)

// zipf draws ranks by the method of Gray et al., "Quickly Generating
// Billion-Record Synthetic Databases". The standard library's takes no exponent
// below one.
type zipf struct {
	count          uint64
	zeta, two, eta float64
}

func newZipf(count uint64) *zipf {
	z := &zipf{count: count, two: 1 + math.Pow(2, -zipfExponent)}
	for rank := range count {
		z.zeta += math.Pow(float64(rank+1), -zipfExponent)
	}
	z.eta = (1 - math.Pow(2/float64(count), 1-zipfExponent)) / (1 - z.two/z.zeta)
	return z
}

func (z *zipf) rank(random *rand.Rand) uint64 {
	switch u := random.Float64(); {
	case u*z.zeta < 1:
		return 0
	case u*z.zeta < z.two:
		return 1
	default:
		return min(uint64(float64(z.count)*math.Pow(z.eta*(u-1)+1, 1/(1-zipfExponent))), z.count-1)
	}
}

// scatter permutes the numbers below count, so that neighbours end far apart.
func scatter(n, count uint64) uint64 {
	const prime = 1<<61 - 1
	high, low := bits.Mul64(n, prime)
	return bits.Rem64(high, low, count)
}

// inserts remembers the places of the last inserts that were acknowledged.
type inserts struct {
	mu     sync.Mutex
	count  uint64
	places [keptInserts]uint64
}

func (in *inserts) add(place uint64) {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.places[in.count%keptInserts] = place
	in.count++
}

// latest returns the place of the insert with so many after it.
func (in *inserts) latest(age uint64) (place uint64, ok bool) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if age >= min(in.count, keptInserts) {
		return 0, false
	}
	return in.places[(in.count-1-age)%keptInserts], true
}
