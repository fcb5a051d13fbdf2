//go:build !routeronly

package cli

import (
	"fmt"
	"io"
	"strings"
	"time"
)

// A progressBar draws on a terminal, and nowhere else.
type progressBar struct {
	w io.Writer
}

func newProgressBar(w io.Writer) progressBar {
	if !isTerminal(w) {
		w = io.Discard
	}
	return progressBar{w: w}
}

// show follows a task, of which the function returns the share done, until
// stop is called. That erases the bar.
func (b progressBar) show(label string, done func() float64) (stop func()) {
	const width, eraseLine = 30, "\r\x1b[K"

	quit, erased := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(erased)
		for {
			share := min(done(), 1)
			filled := int(share * width)
			fmt.Fprintf(b.w, "%s[%s%s] %3.0f%%  %s", eraseLine, strings.Repeat("#", filled), strings.Repeat(".", width-filled), 100*share, label)
			select {
			case <-quit:
				fmt.Fprint(b.w, eraseLine)
				return
			case <-time.After(100 * time.Millisecond):
			}
		}
	}()
	return func() {
		close(quit)
		<-erased
	}
}

// timed shows one of several steps that each take about the given time.
func (b progressBar) timed(label string, step, steps int, each time.Duration) (stop func()) {
	start := time.Now()
	return b.show(label, func() float64 {
		return (float64(step) + min(time.Since(start).Seconds()/each.Seconds(), 1)) / float64(steps)
	})
}
