package limits

import (
	"cmp"
	"math"
)

const (
	// fullRequestBytes is what a host's connections and requests take at the most, and
	// leastRequestBytes what it needs to serve the largest request.
	fullRequestBytes  = 1 << 30
	leastRequestBytes = 64 << 20

	leastCacheBytes = 4 << 20
	leastStoreBytes = 1 << 20

	// sizeCost is how many bytes of memory each byte of Sizes may take. The cache has memtables
	// beside it, the store takes in replicas beyond its cap, and both leave garbage.
	sizeCost = 2
	// hugeBytes is more than any machine has, and small enough to add up without overflow.
	hugeBytes = 1 << 50
)

// Sizes are the two uses of memory that a user may choose.
type Sizes struct {
	// CacheBytes is for the storage engine, and StoreBytes caps the schemas in memory.
	CacheBytes, StoreBytes int64
}

func (s Sizes) cost() int64 {
	return sizeCost * (min(s.CacheBytes, hugeBytes) + min(s.StoreBytes, hugeBytes))
}

// Memory is how one host uses memory. Sizes that the user has given stand. If the limit has no
// room for all of the rest, the other sizes and the requests shrink by the same factor.
type Memory struct {
	Sizes
	// AllowedBytes is the host's part of the limit. The sizes may not fit in it, if they were
	// given or cannot shrink any more.
	AllowedBytes int64
	// savedBytes is how much less than fullRequestBytes the requests get.
	savedBytes int64
}

// NeededBytes returns the most that the host takes.
func (m Memory) NeededBytes() int64 { return m.cost() + fullRequestBytes - m.savedBytes }

// Fits reports whether the host stays within its part of the limit.
func (m Memory) Fits() bool { return m.NeededBytes() <= m.AllowedBytes }

// Shrunk reports whether the limit has made anything smaller than its default.
func (m Memory) Shrunk() bool { return m.savedBytes > 0 }

// Budget shrinks one of the budgets for requests, which has fullBytes where memory is plenty.
func (m Memory) Budget(fullBytes, leastBytes int64) int64 {
	return max(fullBytes-fullBytes*m.savedBytes/fullRequestBytes, leastBytes)
}

func fit(allowedBytes int64, given, defaults Sizes) Memory {
	var open Sizes
	if given.CacheBytes == 0 {
		open.CacheBytes = defaults.CacheBytes
	}
	if given.StoreBytes == 0 {
		open.StoreBytes = defaults.StoreBytes
	}
	room := allowedBytes - given.cost()
	factor := float64(room) / float64(open.cost()+fullRequestBytes)
	if factor*fullRequestBytes < leastRequestBytes && open.cost() > 0 {
		// The requests can shrink no more, so the sizes have only what is left. The cache may
		// have to be rounded up.
		factor = float64(room-leastRequestBytes-sizeCost*leastCacheBytes) / float64(open.cost())
	}
	shrink := func(bytes, leastBytes int64) int64 {
		mebibytes := int64(float64(bytes>>20) * min(factor, 1))
		return max(mebibytes<<20, leastBytes)
	}
	return Memory{
		Sizes: Sizes{
			CacheBytes: cmp.Or(given.CacheBytes, shrink(open.CacheBytes, leastCacheBytes)),
			StoreBytes: cmp.Or(given.StoreBytes, shrink(open.StoreBytes, leastStoreBytes)),
		},
		AllowedBytes: allowedBytes,
		savedBytes:   fullRequestBytes - shrink(fullRequestBytes, leastRequestBytes),
	}
}

// PlanMemory returns what Join would give the next host.
func (p *Process) PlanMemory(given, defaults Sizes) Memory {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.limits = p.read()
	return p.planMemory(given, defaults)
}

func (p *Process) planMemory(given, defaults Sizes) Memory {
	if p.dedicatedTo > 0 {
		return fit(p.memoryOfHosts()/int64(p.dedicatedTo), given, defaults)
	}
	allowed := p.memoryOfHosts()
	untaken, outsideRoom := allowed, int64(0)
	for s := range p.shares {
		untaken -= s.Memory.NeededBytes()
		if s.storeHeld == nil {
			outsideRoom += sizeCost * min(s.Memory.StoreBytes, hugeBytes)
		}
	}
	// Once the earlier hosts have taken all, a host gets half the cache and requests of the one
	// before. Its store's cap is that of the first host, as they share the room.
	m := fit(max(untaken, allowed>>len(p.shares)), given, defaults)
	m.StoreBytes = fit(allowed, given, defaults).StoreBytes
	m.AllowedBytes = allowed - outsideRoom
	return m
}

// memoryOfHosts leaves an eighth of the limit for the program's code and the kernel's buffers.
// An embedding program keeps half, also because its collector may let the heap double.
func (p *Process) memoryOfHosts() int64 {
	switch limit := p.limits.MemoryBytes; {
	case limit == 0:
		return math.MaxInt64
	case p.dedicatedTo == 0:
		return limit / 2
	default:
		return limit - limit/8
	}
}

// ShareStoreRoom puts a memory store, which holds held() bytes, in the room that is common to
// the stores of embedded hosts. It is for a store whose cap the user has not chosen.
func (s *Share) ShareStoreRoom(held func() int64) {
	s.process.mu.Lock()
	defer s.process.mu.Unlock()
	s.storeHeld = held
}

// StoreRoomFull reports whether the host's store is in the common room, and that is full. The
// room is a seventh of the limit, which is the cap of one embedded host that has shrunk to fit.
func (s *Share) StoreRoomFull() bool {
	p := s.process
	p.mu.Lock()
	defer p.mu.Unlock()
	if s.storeHeld == nil || p.dedicatedTo > 0 || p.limits.MemoryBytes == 0 {
		return false
	}
	var held int64
	for other := range p.shares {
		if other.storeHeld != nil {
			held += other.storeHeld()
		}
	}
	return held >= max(p.limits.MemoryBytes/7, s.Memory.StoreBytes)
}
