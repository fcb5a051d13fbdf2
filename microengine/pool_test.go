//go:build linux

package microengine

import (
	"math"
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

// Linux marks a mapping "hg" once it has been advised to use huge pages. The larger stocks are
// seldom used, and huge pages would only waste memory there.
func TestOnlyTheCommonStockAsksForHugePages(t *testing.T) {
	advised := func() int {
		mappings, err := os.ReadFile("/proc/self/smaps")
		if err != nil {
			t.Fatal(err)
		}
		kibibytes := 0
		for _, size := range regexp.MustCompile(`(?m)^Size: +(\d+) kB\n(?:[^V].*\n)*VmFlags:.* hg`).FindAllSubmatch(mappings, -1) {
			n, _ := strconv.Atoi(string(size[1])) // the pattern admits only digits
			kibibytes += n
		}
		return kibibytes << 10
	}

	before := advised()
	probe, err := unix.Mmap(-1, 0, 1<<20, unix.PROT_READ, unix.MAP_PRIVATE|unix.MAP_ANON)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = unix.Munmap(probe) }()
	if (unix.Madvise(probe, unix.MADV_HUGEPAGE) != nil || advised() == before) && os.Getenv("CI") == "" {
		t.Skip("cannot run: the kernel has no transparent huge pages, or an emulator ignores the advice")
	}

	before = advised()
	pool, err := NewPool[struct{}](Stock{Bytes: 1514, Count: 4096}, Stock{Bytes: 9000, Count: 4096})
	if err != nil {
		t.Fatal(err)
	}
	if got, want := advised()-before, len(pool.freeLists[0].blocks[0].memory); got != want {
		t.Errorf("%d bytes ask for huge pages, want %d", got, want)
	}
	if err := pool.Close(); err != nil {
		t.Error(err)
	}
}

func TestAStockTooLargeToAddressIsAnError(t *testing.T) {
	const stride = 1<<16 + 64 // so that the stock's size wraps around to a small one
	_, err := NewPool[struct{}](Stock{Bytes: stride - Headroom, Count: math.MaxUint/stride + 1})
	if err == nil || !strings.Contains(err.Error(), "more than a program can address") {
		t.Errorf("got the error %v", err)
	}
}

func TestGrownPoolKeepsItsPacketsAndUsesTheOldBuffersFirst(t *testing.T) {
	const before, added = 3, 5
	for inUse := range before + 1 {
		pool, err := NewPool[struct{}](Stock{Bytes: 100, Count: 1}, Stock{Bytes: 200, Count: before})
		if err != nil {
			t.Fatal(err)
		}
		cache := pool.NewCache()
		var taken []*Packet[struct{}]
		take := func() bool {
			p := cache.Get(200)
			if p != nil {
				p.Bytes()[0], taken = byte(len(taken)), append(taken, p)
			}
			return p != nil
		}
		for range inUse {
			take()
		}
		if err := pool.Grow(1, added); err != nil {
			t.Fatal(err)
		}
		for take() {
			continue
		}

		if len(taken) != before+added {
			t.Errorf("%d packets, want %d", len(taken), before+added)
		}
		for i, p := range taken {
			if isOld := p.ID() <= before; pool.Packet(p.ID()) != p || int(p.Bytes()[0]) != i || isOld != (i < before) {
				t.Errorf("with %d in use, packet %d has the ID %d and holds %d", inUse, i, p.ID(), p.Bytes()[0])
			}
		}
		if err := pool.Close(); err != nil {
			t.Error(err)
		}
	}
}
