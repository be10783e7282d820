package objects

import (
	"cmp"
	"fmt"
	"math"

	"github.com/commute/commute/protocol"
)

const (
	// MaxFileRead is the most bytes that one [File.Read] returns.
	MaxFileRead = 32 << 20
	// MaxFileSize is how far [File.Write] and [File.Truncate] can reach. An append
	// has no result, so it cannot be refused when it runs. The other half of the
	// int64 range is kept for appends, and is more than they can ever fill.
	MaxFileSize = 1 << 62
)

type byteRange struct {
	_              struct{} `commute:"array"`
	Offset, Length int64
}

func (r byteRange) end() int64 { return r.Offset + r.Length }

func (r byteRange) misses(s byteRange) bool { return r.end() <= s.Offset || s.end() <= r.Offset }

func (e extent) covers() byteRange { return byteRange{Offset: e.Offset, Length: int64(len(e.Data))} }

// readResult is what a read found. Data is left out if Length is past MaxFileRead.
type readResult struct {
	_      struct{} `commute:"array"`
	Length int64
	Data   string
}

// beforeImage is a file's size before a change, and the bytes that the change destroyed.
type beforeImage struct {
	_    struct{} `commute:"array"`
	Size int64
	Lost []extent
}

// within is how many bytes of r the file has.
func (p *pages) within(r byteRange) int64 { return max(0, min(r.end(), p.size.Load())-r.Offset) }

func (p *pages) read(r byteRange) readResult {
	found := readResult{Length: p.within(r)}
	if found.Length <= MaxFileRead {
		found.Data = p.get(r.Offset, found.Length)
	}
	return found
}

// overwrite never changes the size. It leaves Size zero, because the size may
// be another transaction's work.
func (p *pages) overwrite(e extent) (was beforeImage) {
	e.Data = e.Data[:p.within(e.covers())]
	if old := p.get(e.Offset, int64(len(e.Data))); old != e.Data {
		p.put(e)
		was.Lost = []extent{{Offset: e.Offset, Data: old}}
	}
	return was
}

func (p *pages) extend(e extent) beforeImage {
	was, inside := p.overwrite(e), p.within(e.covers())
	was.Size = p.size.Load()
	p.add(extent{Offset: e.Offset + inside, Data: e.Data[inside:]})
	return was
}

func (p *pages) append(data string) none {
	p.add(extent{Offset: p.size.Load(), Data: data})
	return none{}
}

func (p *pages) chop(length int64) none {
	p.resize(p.size.Load() - length)
	return none{}
}

func (p *pages) truncate(size int64) beforeImage {
	was := beforeImage{Size: p.size.Load()}
	was.Lost = p.resize(size)
	return was
}

func (p *pages) restore(was beforeImage) none {
	p.resize(was.Size)
	for _, e := range was.Lost {
		p.put(e)
	}
	return none{}
}

// fileSizes is a file's transient data. Changes of size conflict, so at most one
// open transaction has made any. A claim is a bool, which is true for that one.
type fileSizes struct{ committed, current int64 }

func (s *fileSizes) set(resized *bool, size int64) {
	*resized = *resized || size != s.current
	s.current = size
}

// inside reports whether r is in the file, whichever other transactions commit.
func (s *fileSizes) inside(resized bool, r byteRange) bool {
	if resized {
		return r.end() <= s.current
	}
	return r.end() <= s.committed
}

func (s *fileSizes) end(resized *bool) {
	if *resized {
		s.committed = s.current
	}
}

type fileOps struct {
	t        *protocol.Type[pages]
	readAt   *protocol.Request[pages, byteRange, readResult]
	writeAt  *protocol.Request[pages, extent, beforeImage]
	append   *protocol.Op[pages, string, none]
	size     *protocol.Op[pages, none, int64]
	truncate *protocol.Op[pages, int64, beforeImage]
}

func defineFile() fileOps {
	t := protocol.NewType[pages]("file")
	t.Concurrent()
	protocol.Store(t, (*pages).parts, (*pages).add)

	// The monitor chooses read and overwrite for a range inside the file, and
	// readEnd and extend for one that passes its end.
	length := func(found readResult) readResult { return readResult{Length: found.Length} }
	oldSize := func(was beforeImage) beforeImage { return beforeImage{Size: was.Size} }
	read := protocol.Define(t, "read", (*pages).read).ReadOnly().Trim(length)
	readEnd := protocol.Define(t, "readEnd", (*pages).read).ReadOnly().Trim(length)
	overwrite := protocol.Define(t, "overwrite", (*pages).overwrite).Trim(oldSize)
	extend := protocol.Define(t, "extend", (*pages).extend).Trim(oldSize)
	appendData := protocol.Define(t, "append", (*pages).append).Deferred()
	size := protocol.Define(t, "size", func(p *pages, _ none) int64 { return p.size.Load() }).Short().ReadOnly()
	truncate := protocol.Define(t, "truncate", (*pages).truncate).Trim(oldSize)
	chop := protocol.Define(t, "chop", (*pages).chop).InverseOnly()
	restore := protocol.Define(t, "restore", (*pages).restore).InverseOnly()

	overwrite.Inverse(func(_ extent, was beforeImage) protocol.Call {
		if len(was.Lost) == 0 {
			return protocol.Null
		}
		return overwrite.With(was.Lost[0])
	})
	extend.Inverse(func(_ extent, was beforeImage) protocol.Call { return restore.With(was) })
	appendData.Inverse(func(data string, _ none) protocol.Call { return chop.With(int64(len(data))) })
	truncate.Inverse(func(n int64, was beforeImage) protocol.Call { return unless(n == was.Size, restore.With(was)) })

	for _, op := range []*protocol.Op[pages, byteRange, readResult]{read, readEnd} {
		protocol.Commute(op, read)
		protocol.Commute(op, readEnd)
		protocol.Commute(op, size)
		protocol.CommuteIn(op, overwrite, func(r byteRange, e extent) bool { return r.misses(e.covers()) })
	}
	disjoint := func(e, f extent) bool { return e.covers().misses(f.covers()) }
	protocol.CommuteIn(overwrite, overwrite, disjoint)
	protocol.Commute(overwrite, size)
	protocol.Commute(size, size)

	// These hold because read and overwrite are inside the file in either order.
	protocol.Commute(read, appendData)
	protocol.Commute(overwrite, appendData)
	protocol.CommuteIn(read, extend, func(r byteRange, e extent) bool { return r.misses(e.covers()) })
	protocol.CommuteIn(overwrite, extend, disjoint)
	protocol.CommuteIn(read, truncate, func(r byteRange, n int64) bool { return r.end() <= n })
	protocol.CommuteIn(overwrite, truncate, func(e extent, n int64) bool { return e.end() <= n })

	// An operation that depends on the size covers every offset from its own upwards.
	type spans = []protocol.Span[int64]
	places := protocol.Order(t, cmp.Compare[int64])
	protocol.Cover(places, read, func(r byteRange) spans { return spans{{From: r.Offset, To: r.end() - 1}} })
	protocol.Cover(places, overwrite, func(e extent) spans { return spans{{From: e.Offset, To: e.end() - 1}} })
	protocol.Cover(places, readEnd, func(r byteRange) spans { return spans{{From: r.Offset, NoTo: true}} })
	protocol.Cover(places, extend, func(e extent) spans { return spans{{From: e.Offset, NoTo: true}} })
	protocol.Cover(places, truncate, func(n int64) spans { return spans{{From: n, NoTo: true}} })

	protocol.Deduce(size, size, func(_ none, n int64, _ none) (int64, bool) { return n, true })
	protocol.Deduce(size, readEnd, func(_ none, n int64, r byteRange) (readResult, bool) { return readResult{}, r.Offset >= n })
	protocol.Deduce(size, truncate, func(_ none, n, to int64) (beforeImage, bool) { return beforeImage{Size: n}, to == n })
	protocol.CommuteUnchanged(truncate, size)
	protocol.CommuteUnchanged(truncate, readEnd)
	protocol.CommuteOut(truncate, truncate, func(n int64, was beforeImage, to int64) bool { return n == was.Size && to == n })

	sizes := protocol.Keep(t, func(p *pages) fileSizes { return fileSizes{p.size.Load(), p.size.Load()} }, (*fileSizes).end)
	protocol.Track(sizes, extend, func(s *fileSizes, resized *bool, e extent) { s.set(resized, max(s.current, e.end())) })
	protocol.Track(sizes, appendData, func(s *fileSizes, resized *bool, data string) { s.set(resized, s.current+int64(len(data))) })
	protocol.Track(sizes, chop, func(s *fileSizes, resized *bool, length int64) { s.set(resized, s.current-length) })
	protocol.Track(sizes, restore, func(s *fileSizes, resized *bool, was beforeImage) { s.set(resized, was.Size) })
	protocol.Track(sizes, truncate, (*fileSizes).set)
	committed := sizes.Gauge(func(s *fileSizes) uint64 { return uint64(s.committed) })
	readAt := protocol.Choose(sizes, "readAt", func(s *fileSizes, resized *bool, r byteRange) protocol.Choice[readResult] {
		if s.inside(*resized, r) {
			return protocol.Grant(read, r)
		}
		return protocol.Grant(readEnd, r).Until(committed, uint64(r.end()))
	})
	writeAt := protocol.Choose(sizes, "writeAt", func(s *fileSizes, resized *bool, e extent) protocol.Choice[beforeImage] {
		if s.inside(*resized, e.covers()) {
			return protocol.Grant(overwrite, e)
		}
		return protocol.Grant(extend, e).Until(committed, uint64(e.end()))
	})
	return fileOps{t, readAt, writeAt, appendData, size, truncate}
}

// FileKind is a kind of files.
type FileKind struct {
	kind[pages]
	ops fileOps
}

// Files makes a kind of files: sequences of bytes, in which runs of zeros take
// no room.
//
// Within the committed size, only overlapping ranges wait for each other, and
// two reads never do. Appenders do not wait for each other until they commit.
// What changes the size waits for all else that changes it or has seen it.
func Files(name string) FileKind {
	ops := defineFile()
	return FileKind{ops.t.Kind(name), ops}
}

// Ref refers to the file with that id, which starts empty.
func (k FileKind) Ref(id string) File { return File{k.kind.Ref(id), k.ops} }

// File refers to one file.
type File struct {
	ref protocol.Ref[pages]
	ops fileOps
}

// Read returns length bytes from offset, or fewer if the file ends first. It is
// an error if they are more than [MaxFileRead].
func (f File) Read(tx protocol.Tx, offset, length int64) ([]byte, error) {
	if err := f.check("read", offset, length, math.MaxInt64); err != nil {
		return nil, err
	}
	if length == 0 {
		return nil, f.ref.Null(tx)
	}
	found, err := f.ops.readAt.Do(tx, f.ref, byteRange{Offset: offset, Length: length})
	switch {
	case err != nil || found.Length == 0:
		return nil, err
	case found.Length > MaxFileRead:
		return nil, fmt.Errorf("commute: %v: cannot read %d bytes at once, and the limit is %d: read them in pieces", f.ref, found.Length, MaxFileRead)
	}
	return []byte(found.Data), nil
}

// Write puts data at offset. The file grows if it must, and any gap reads as
// zeros. Writing no bytes does nothing. Past [MaxFileSize] it returns [ErrOverflow].
func (f File) Write(tx protocol.Tx, offset int64, data []byte) error {
	if err := f.check("write", offset, int64(len(data)), MaxFileSize); err != nil {
		return err
	}
	if len(data) == 0 {
		return f.ref.Writable(tx)
	}
	_, err := f.ops.writeAt.Do(tx, f.ref, extent{Offset: offset, Data: string(data)})
	return err
}

// Append adds data at the end, when the transaction commits. If the transaction
// calls another method of the file before that, its appends run first.
func (f File) Append(tx protocol.Tx, data []byte) error {
	if len(data) == 0 {
		return f.ref.Writable(tx)
	}
	_, err := f.ops.append.Do(tx, f.ref, string(data))
	return err
}

// Size returns the number of bytes.
func (f File) Size(tx protocol.Tx) (int64, error) { return f.ops.size.Do(tx, f.ref, none{}) }

// Truncate cuts the file to size bytes, or fills it up to that with zeros. Past
// [MaxFileSize] it returns [ErrOverflow].
func (f File) Truncate(tx protocol.Tx, size int64) error {
	switch {
	case size < 0:
		return fmt.Errorf("commute: %v: cannot truncate to %d, a negative size", f.ref, size)
	case size > MaxFileSize:
		return fmt.Errorf("%w: %v: cannot truncate to %d bytes, and the limit is %d", ErrOverflow, f.ref, size, int64(MaxFileSize))
	}
	_, err := f.ops.truncate.Do(tx, f.ref, size)
	return err
}

func (f File) check(verb string, offset, length, limit int64) error {
	switch {
	case offset < 0:
		return fmt.Errorf("commute: %v: cannot %s at %d, a negative offset", f.ref, verb, offset)
	case length < 0:
		return fmt.Errorf("commute: %v: cannot %s %d bytes, a negative length", f.ref, verb, length)
	case offset > limit-length:
		return fmt.Errorf("%w: %v: cannot %s %d bytes at %d, which would end past %d", ErrOverflow, f.ref, verb, length, offset, limit)
	}
	return nil
}
