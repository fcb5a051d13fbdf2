//go:build linux

package microengine

import (
	"os"
	"regexp"
	"strconv"
	"testing"
)

// Linux marks a mapping "hg" once it has been advised to use huge pages. The larger stocks are
// seldom used, and huge pages would only waste memory there.
func TestOnlyTheCommonStockAsksForHugePages(t *testing.T) {
	if _, err := os.Stat("/sys/kernel/mm/transparent_hugepage"); err != nil && os.Getenv("CI") == "" {
		t.Skip("cannot run: the kernel has no transparent huge pages")
	}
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
	pool, err := NewPool[struct{}](Stock{Bytes: 1514, Count: 4096}, Stock{Bytes: 9000, Count: 4096})
	if err != nil {
		t.Fatal(err)
	}
	if got, want := advised()-before, len(pool.freeLists[0].memory); got != want {
		t.Errorf("%d bytes ask for huge pages, want %d", got, want)
	}
	if err := pool.Close(); err != nil {
		t.Error(err)
	}
}
