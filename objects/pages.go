package objects

import (
	"cmp"
	"iter"
	"strings"
	"sync"
	"sync/atomic"
)

// pageSize is not part of the stored format: extents of any size can be loaded.
const pageSize = 4 << 10

// extent is bytes at an offset. They are a string, so that pages, snapshots and
// inverses can share them.
type extent struct {
	_      struct{} `commute:"array"`
	Offset int64
	Data   string
}

func (e extent) compare(f extent) int { return cmp.Compare(e.Offset, f.Offset) }

func (e extent) end() int64 { return e.Offset + int64(len(e.Data)) }

// pages is the state of a file. A page is stored without its trailing zeros, and
// not at all if that leaves nothing, so equal contents have equal pages. No page
// has a byte past the size.
type pages struct {
	stored tree[extent]
	size   atomic.Int64
	// patching is held to change part of a page, which disjoint ranges can share.
	patching sync.Mutex
}

func pageOf(offset int64) extent { return extent{Offset: offset - offset%pageSize} }

// get returns length bytes from offset, with zeros where nothing is stored.
func (p *pages) get(offset, length int64) string {
	var data strings.Builder
	data.Grow(int(length))
	for end := offset + length; offset < end; {
		page, _ := p.stored.get(pageOf(offset))
		from := offset % pageSize
		n := min(pageSize-from, end-offset)
		held := int64(len(page.Data))
		piece := page.Data[min(from, held):min(from+n, held)]
		data.WriteString(piece)
		data.Write(zeroPage[:int(n)-len(piece)])
		offset += n
	}
	return data.String()
}

var zeroPage [pageSize]byte

// put stores bytes, and leaves the size alone.
func (p *pages) put(e extent) {
	for len(e.Data) > 0 {
		page, from := pageOf(e.Offset), e.Offset%pageSize
		piece := e.Data[:min(int(pageSize-from), len(e.Data))]
		if len(piece) == pageSize {
			p.setPage(page.Offset, piece)
		} else {
			p.patch(page, func(data []byte) { copy(data[from:], piece) })
		}
		e.Offset, e.Data = e.Offset+int64(len(piece)), e.Data[len(piece):]
	}
}

func (p *pages) patch(page extent, change func(data []byte)) {
	p.patching.Lock()
	defer p.patching.Unlock()
	old, _ := p.stored.get(page)
	data := make([]byte, pageSize)
	copy(data, old.Data)
	change(data)
	p.setPage(page.Offset, string(data))
}

// setPage copies data, which may be a slice of something large.
func (p *pages) setPage(offset int64, data string) {
	if data = strings.TrimRight(data, "\x00"); data == "" {
		p.stored.delete(extent{Offset: offset})
	} else {
		p.stored.set(extent{Offset: offset, Data: strings.Clone(data)})
	}
}

// resize sets the size, and returns the stored bytes that this cut off.
func (p *pages) resize(size int64) (cut []extent) {
	if size >= p.size.Swap(size) {
		return nil
	}
	for page := range p.stored.from(pageOf(size)) {
		switch keep := size - page.Offset; {
		case keep <= 0:
			cut = append(cut, page)
			p.stored.delete(page)
		case page.end() > size:
			cut = append(cut, extent{Offset: size, Data: page.Data[keep:]})
			p.patch(page, func(data []byte) { clear(data[keep:]) })
		}
	}
	return cut
}

// parts gives the pages, then an empty extent at the size if that lies past them.
func (p *pages) parts() iter.Seq[extent] {
	stored, size := p.stored.all(), p.size.Load()
	return func(yield func(extent) bool) {
		var end int64
		for page := range stored {
			if end = page.end(); !yield(page) {
				return
			}
		}
		if end < size {
			yield(extent{Offset: size})
		}
	}
}

// add stores bytes, and grows the file to hold them.
func (p *pages) add(e extent) {
	p.put(e)
	p.size.Store(max(p.size.Load(), e.end()))
}
