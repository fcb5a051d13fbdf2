//go:build linux

package e2e

import (
	"flag"
	"runtime"
	"sync"
	"testing"
	"time"
)

// Each test starts by saying what it needs of the machine, with sideBySide, timed or alone.
// If its subtests are to run side by side, they say so instead, and it calls only t.Parallel.

// sideBySide is for a test that judges what happens, and not when. Such tests together keep
// every core busy.
func sideBySide(t *testing.T) { turns.take(t, untimedTests, 100/8) }

// timed is for a test that judges rates, delays or loss, and whose processes use so many percent
// of a core. It runs only beside other such tests, which together leave half of the cores idle,
// and does not begin while a hypervisor withholds the cores.
func timed(t *testing.T, percentOfCore int) {
	turns.take(t, timedTests, min(100, 2*percentOfCore/min(runtime.NumCPU(), 8)))
}

// alone is for a test that needs all the cores.
func alone(t *testing.T) { turns.take(t, timedTests, 100) }

type testKind int

const (
	untimedTests testKind = iota
	timedTests
)

// A schedule lets tests of one kind run at a time, as many as fit.
type schedule struct {
	watch   sync.Once
	changed *sync.Cond // its lock guards the rest
	kind    testKind
	taken   int  // percent
	noisy   bool // the hypervisor has lately withheld time, or it is too early to tell
}

var turns = schedule{changed: sync.NewCond(new(sync.Mutex)), noisy: true}

// take waits for a test's turn, which lasts until the test has cleaned up.
func (s *schedule) take(t *testing.T, kind testKind, percent int) {
	s.watch.Do(func() { go s.watchHypervisor() })
	t.Parallel()

	s.changed.L.Lock()
	defer s.changed.L.Unlock()
	for s.taken > 0 && (s.kind != kind || s.taken+percent > 100) || kind == timedTests && s.noisy {
		s.changed.Wait()
	}
	s.kind, s.taken = kind, s.taken+percent

	began, stolen := time.Now(), stolenTime()
	t.Cleanup(func() {
		// The test's own time includes the wait.
		t.Logf("its turn lasted %.1f s, in which a hypervisor withheld %v of processor time", time.Since(began).Seconds(), stolenTime()-stolen)
		s.changed.L.Lock()
		defer s.changed.L.Unlock()
		s.taken -= percent
		s.changed.Broadcast()
	})
}

// watchHypervisor holds timed tests back until the machine has had its cores for some seconds.
// The host of a virtual machine is often busy for a minute or two. If it stays so, the tests run
// all the same.
func (s *schedule) watchHypervisor() {
	const (
		window   = 500 * time.Millisecond
		settling = 4 * time.Second
	)
	tolerable := window / 20 * time.Duration(runtime.NumCPU())
	var disturbed time.Time
	for patience := 8 * time.Minute; patience > 0; {
		began, stolen := time.Now(), stolenTime()
		for time.Since(began) < window {
			time.Sleep(time.Millisecond) // Only a core that wants to run can be kept waiting.
		}
		if stolenTime()-stolen > tolerable {
			disturbed = time.Now()
		}
		noisy := time.Since(disturbed) < settling
		if noisy {
			patience -= time.Since(began)
		}

		s.changed.L.Lock()
		if noisy = noisy && patience > 0; noisy != s.noisy {
			s.noisy = noisy
			s.changed.Broadcast()
		}
		s.changed.L.Unlock()
	}
}

// liftParallelLimit leaves it to the schedule how many tests run at once. The default is one
// for each core, though most of these tests only wait. A -parallel that is given still holds.
func liftParallelLimit() error { return flag.Set("test.parallel", "1000") }
