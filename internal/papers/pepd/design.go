package pepd

import (
	"errors"
	"fmt"
	"sort"
)

// maxDesign is the largest buffer whose thresholds are searched.
const maxDesign = 2048

// A Goal is the least goodput wanted for each priority.
type Goal struct {
	High, Low float64
}

// Design returns a buffer that meets the goal: one of the given size, or the
// smallest if that is zero. Its thresholds leave the low priority as much as
// they can.
func Design(t Traffic, goal Goal, size int) (Buffer, error) {
	if !(goal.High >= 0 && goal.High <= 1 && goal.Low >= 0 && goal.Low <= 1) {
		return Buffer{}, errors.New("a goodput is a fraction; use 0 to 1")
	}
	goal.High = max(goal.High, goal.Low) // the high priority always gets at least as much as the low one
	if needed := t.Load * (t.HighShare*goal.High + (1-t.HighShare)*goal.Low); needed > 1 {
		return Buffer{}, fmt.Errorf("that goodput would take %.4g%% of the link; ask for less, or lower the load", 100*needed)
	}
	if size < 0 || size > maxDesign {
		return Buffer{}, fmt.Errorf("thresholds are searched in buffers of 1 to %d packets; give --low and --high", maxDesign)
	}

	if size == 0 {
		// A larger buffer can do all that a smaller one can.
		works := func(size int) bool {
			_, ok := thresholds(t, goal, size)
			return ok
		}
		for size = 1; size < maxDesign && !works(size); {
			size *= 2
		}
		least := size/2 + 1
		size = least + sort.Search(size-least, func(i int) bool { return works(least + i) })
	}
	best, ok := thresholds(t, goal, size)
	if !ok {
		return Buffer{}, fmt.Errorf("no thresholds in a buffer of %d packets give that goodput; ask for less", size)
	}
	return best, nil
}

func thresholds(t Traffic, goal Goal, size int) (best Buffer, ok bool) {
	good := goodPackets(t, size)
	bestLow := -1.0
	for high := size; high >= 1; high-- {
		// Raising the low threshold takes from the high priority, and gives to the low.
		b := Buffer{Size: size, High: high}
		b.Low = sort.Search(high+1, func(low int) bool {
			return solve(t, Buffer{size, low, high}, good).GoodputHigh < goal.High
		}) - 1
		if b.Low < 1 {
			continue // a router's thresholds start at 1
		}
		if s := solve(t, b, good); s.GoodputLow >= goal.Low && s.GoodputLow > bestLow {
			best, bestLow, ok = b, s.GoodputLow, true
		}
	}
	return best, ok
}
