package crashes

import (
	"errors"
	"io"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"sync"
	"syscall"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
)

const home = "/store"

type fault string

const (
	kill       fault = "kill"        // all that was written stays, synced or not
	powerCut   fault = "power cut"   // only what was synced stays
	partialCut fault = "partial cut" // so do some unsynced blocks and names
	tornCut    fault = "torn cut"    // so does the start of a log's last write
	oneError   fault = "one error"   // one read or write fails
	diskFull   fault = "disk full"   // all writes fail from then on
)

var faults = []fault{kill, powerCut, partialCut, tornCut, oneError, diskFull}

// drive is a disk for the life of one runtime.
//
// A crash makes every later call fail, and what survives is worked out once the
// runtime has closed. So no sync succeeds without counting.
type drive struct {
	mem *vfs.MemFS

	mu      sync.Mutex
	fault   fault
	trigger func(errorfs.Op) bool
	hit     bool
}

func (d *drive) fs() vfs.FS { return errorfs.Wrap(d.mem, errorfs.InjectorFunc(d.inject)) }

// arm makes the fault strike at the first call that trigger picks.
func (d *drive) arm(f fault, trigger func(errorfs.Op) bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.fault, d.trigger = f, trigger
}

func (d *drive) struck() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.hit
}

func (d *drive) inject(op errorfs.Op) error {
	if isLogSync(op) {
		runtime.Gosched() // A real sync takes time, in which commits pile up.
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	first := !d.hit && d.trigger != nil && d.trigger(op)
	d.hit = d.hit || first
	switch {
	case !d.hit, d.fault == oneError && !first, d.fault == diskFull && !isChange(op):
		return nil
	case d.fault == diskFull:
		return syscall.ENOSPC
	}
	return syscall.EIO
}

func anyCall(errorfs.Op) bool     { return true }
func isChange(op errorfs.Op) bool { return op.Kind.ReadOrWrite() == errorfs.OpIsWrite }
func isLog(path string) bool      { return strings.HasSuffix(path, ".log") }

func isLogSync(op errorfs.Op) bool  { return op.Kind == errorfs.OpFileSyncData && isLog(op.Path) }
func isLogWrite(op errorfs.Op) bool { return op.Kind == errorfs.OpFileWrite && isLog(op.Path) }

// after picks the call that follows n others which count.
func after(n int, counts func(errorfs.Op) bool) func(errorfs.Op) bool {
	return func(op errorfs.Op) bool {
		if counts(op) {
			n--
		}
		return n < 0
	}
}

// remains returns the disk that the next runtime finds.
func (d *drive) remains(r *rand.Rand) (*vfs.MemFS, error) {
	switch d.fault {
	case powerCut:
		return synced(d.mem), nil
	case partialCut:
		return d.mem.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: 50, RNG: rand.New(rand.NewPCG(r.Uint64(), 0))}), nil
	case tornCut:
		return torn(d.mem, r.IntN)
	}
	return d.mem, nil
}

func synced(mem *vfs.MemFS) *vfs.MemFS { return mem.CrashClone(vfs.CrashCloneCfg{}) }

// torn is a power cut that spares the first keep(n) of a log's n unsynced bytes.
func torn(mem *vfs.MemFS, keep func(n int) int) (*vfs.MemFS, error) {
	const dir = home + "/pebble/"
	left := synced(mem)
	names, _ := left.List(dir) // The cut may have come before there was one.
	slices.Sort(names)
	for _, name := range names {
		if _, err := mem.Stat(dir + name); err != nil || !isLog(name) {
			continue
		}
		old, err1 := readFile(left, dir+name)
		written, err2 := readFile(mem, dir+name)
		if err := errors.Join(err1, err2); err != nil {
			return nil, err
		}
		same := 0
		for same < min(len(old), len(written)) && old[same] == written[same] {
			same++
		}
		if same == len(written) {
			continue
		}
		file, err := left.OpenReadWrite(dir+name, vfs.WriteCategoryUnspecified)
		if err != nil {
			return nil, err
		}
		_, err = file.WriteAt(written[:same+keep(len(written)-same)], 0)
		if err := errors.Join(err, file.Sync(), file.Close()); err != nil {
			return nil, err
		}
	}
	return left, nil
}

func readFile(fs vfs.FS, path string) ([]byte, error) {
	file, err := fs.Open(path)
	if err != nil {
		return nil, err
	}
	data, err := io.ReadAll(file)
	return data, errors.Join(err, file.Close())
}
