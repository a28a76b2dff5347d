package index

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
)

// An encoded index is its format byte and then, for each sub-store, its version,
// its number of pages, and each page after its length. Numbers are uvarints.
const indexFormat = 1

// AppendBinary appends the versions and the pages, as they are, to b. It never fails.
func (x *Index) AppendBinary(b []byte) ([]byte, error) {
	b = append(b, indexFormat)
	for store, s := range &x.spines {
		count := 0
		if s != nil {
			count = s.pageCount
		}
		b = binary.AppendUvarint(b, x.versions[store])
		b = binary.AppendUvarint(b, uint64(count))
		for number := range count {
			p := s.page(number)
			b = append(binary.AppendUvarint(b, uint64(len(p.b))), p.b...)
		}
	}
	return b, nil
}

// Decode checks and returns the index that AppendBinary wrote, which must be all
// of b. It copies each page, since one surviving page would otherwise pin b.
func Decode(b []byte) (*Index, error) {
	if len(b) == 0 {
		return nil, errors.New("index: empty encoding")
	}
	if b[0] != indexFormat {
		return nil, fmt.Errorf("index: unknown format %d", b[0])
	}
	x := new(Index)
	d := decoder{rest: b[1:]}
	for store := range subStores {
		version, pages, err := d.subStore(store)
		if err != nil {
			return nil, fmt.Errorf("index: malformed sub-store %d: %w", store, err)
		}
		x.versions[store] = version
		x.spines[store] = newSpine(pages)
	}
	if len(d.rest) > 0 {
		return nil, fmt.Errorf("index: %d bytes after the last sub-store", len(d.rest))
	}
	return x, nil
}

type decoder struct {
	rest []byte
}

func (d *decoder) subStore(store int) (version uint64, pages []Page, err error) {
	version, err = d.uvarint()
	if err != nil {
		return 0, nil, err
	}
	count, err := d.uvarint()
	if err != nil {
		return 0, nil, err
	}
	var last []byte
	for number := range count {
		p, err := d.page()
		if err != nil {
			return 0, nil, fmt.Errorf("page %d: %w", number, err)
		}
		if number > 0 && bytes.Compare(p.First(), last) <= 0 {
			return 0, nil, fmt.Errorf("page %d is out of order", number)
		}
		last = p.last()
		if subStoreOf(p.First()) != store || subStoreOf(last) != store {
			return 0, nil, fmt.Errorf("page %d has ids of another sub-store", number)
		}
		pages = append(pages, p)
	}
	return version, pages, nil
}

func (d *decoder) page() (Page, error) {
	length, err := d.uvarint()
	if err != nil {
		return Page{}, err
	}
	if length > uint64(len(d.rest)) {
		return Page{}, errors.New("truncated")
	}
	b := d.rest[:length]
	d.rest = d.rest[length:]
	if err := checkPage(b); err != nil {
		return Page{}, err
	}
	return Page{bytes.Clone(b)}, nil
}

func (d *decoder) uvarint() (uint64, error) {
	v, n := binary.Uvarint(d.rest)
	if n <= 0 {
		return 0, errors.New("a truncated or overlong number")
	}
	d.rest = d.rest[n:]
	return v, nil
}
