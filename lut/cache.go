package lut

import (
	"slices"
	"sync"

	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut/internal/index"
)

// newestHosts is how many of the most recently joined hosts every excerpt names.
const newestHosts = 4

// Excerpt returns the page that holds key, with all that a client needs to use it.
func (t *Table) Excerpt(key []byte) wire.Excerpt {
	page, end, ok := t.partitions.PageFor(key)
	if !ok {
		return wire.Excerpt{}
	}
	return t.excerpt(page, end)
}

// SchemaExcerpt is Excerpt without the partitions of other schemas, whose ids are made of their keys.
func (t *Table) SchemaExcerpt(key []byte) wire.Excerpt {
	schema := SchemaOf(key)
	page, end, ok := t.partitions.PageFor(key)
	if !ok {
		return wire.Excerpt{}
	}
	own, next, ok := index.Build(0, func(yield func(index.Entry) bool) {
		for entry := range page.All() {
			if SchemaOf(entry.ID) == schema && !yield(entry) {
				return
			}
		}
	}).PageFor(key)
	if !ok {
		return wire.Excerpt{}
	}
	// The excerpt ends with the table's page, the rebuilt page or the schema, whichever is first.
	covered := kv.Range{End: end}.Intersect(kv.Range{End: next})
	covered = covered.Intersect(kv.Range{End: (schema + 1).Prefix()})
	return t.excerpt(own, covered.End)
}

func (t *Table) excerpt(page index.Page, end []byte) wire.Excerpt {
	excerpt := wire.Excerpt{Version: t.SubStoreVersion(SubStoreOf(page.First())), Page: page.Bytes(), End: end}
	excerpt.Joined = uint32(len(t.hosts))
	groups := map[uint32]bool{}
	hosts := map[kv.HostID]bool{}
	for _, host := range t.hosts[max(len(t.hosts)-newestHosts, 0):] {
		if host.State != Removed {
			hosts[host.ID] = true
			excerpt.Hosts = append(excerpt.Hosts, wire.ExcerptHost{ID: host.ID, Address: host.Address})
		}
	}
	for entry := range page.All() {
		if groups[entry.Group] {
			continue
		}
		groups[entry.Group] = true
		group := wire.ExcerptGroup{ID: entry.Group, Hosts: t.Group(GroupID(entry.Group))}
		excerpt.Groups = append(excerpt.Groups, group)
		for _, id := range group.Hosts {
			if host, ok := t.Host(id); ok && !hosts[id] {
				hosts[id] = true
				excerpt.Hosts = append(excerpt.Hosts, wire.ExcerptHost{ID: id, Address: host.Address})
			}
		}
	}
	return excerpt
}

// maxCachedPages bounds a Cache, which starts afresh when it is full.
const maxCachedPages = 1 << 14

// Cache is a client's part of the table: the pages that it has touched. The
// zero value is empty and ready.
type Cache struct {
	mu    sync.RWMutex
	pages []*cachedPage // in key order, with no overlap
}

type cachedPage struct {
	keys    kv.Range
	version uint64
	page    index.Page
	schemas []SchemaID
	groups  map[uint32][]kv.HostID
}

// HostsFor returns the replication group that holds key, or nil if the cache
// lacks its page.
func (c *Cache) HostsFor(key []byte) []kv.HostID {
	c.mu.RLock()
	defer c.mu.RUnlock()
	i := firstEndingAfter(c.pages, key, pageRange)
	// A schema that is newer than a page may lie among the page's keys.
	if i == len(c.pages) || !c.pages[i].keys.Contains(key) || !slices.Contains(c.pages[i].schemas, SchemaOf(key)) {
		return nil
	}
	group, _ := c.pages[i].page.Group(key)
	return c.pages[i].groups[group]
}

// Add takes an excerpt in place of all pages that overlap it, unless one of
// them comes from a newer version of the same sub-store.
func (c *Cache) Add(excerpt wire.Excerpt) error {
	page, err := index.ParsePage(excerpt.Page)
	if err != nil {
		return err
	}
	added := &cachedPage{version: excerpt.Version, page: page, groups: map[uint32][]kv.HostID{}}
	for _, group := range excerpt.Groups {
		added.groups[group.ID] = group.Hosts
	}
	for entry := range page.All() {
		added.schemas = append(added.schemas, SchemaOf(entry.ID))
	}
	added.schemas = slices.Clone(slices.Compact(added.schemas))
	added.keys = kv.Range{Start: page.First(), End: excerpt.End}

	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.pages) >= maxCachedPages {
		c.pages = nil
	}
	from, to := overlapping(c.pages, added.keys, pageRange)
	if !slices.ContainsFunc(c.pages[from:to], added.olderThan) {
		c.pages = slices.Replace(c.pages, from, to, added)
	}
	return nil
}

func (p *cachedPage) olderThan(other *cachedPage) bool {
	return SubStoreOf(p.keys.Start) == SubStoreOf(other.keys.Start) && p.version < other.version
}

func pageRange(p *cachedPage) kv.Range { return p.keys }
