//go:build linux

package forward

import (
	"log/slog"
	"sync"
	"time"

	"github.com/prorata-router/prorata/dataplane/internal/intercept"
	"github.com/prorata-router/prorata/dataplane/internal/pipeline"
)

// A pulse keeps the tables at work for as long as the packet path responds. It has a
// goroutine of its own, so that a slow reload does not look like a frozen router.
type pulse struct {
	done chan struct{}

	mu     sync.Mutex
	tables *intercept.Tables // nil once stopped
	latest error
}

func startPulse(log *slog.Logger, tables *intercept.Tables, running *pipeline.Pipeline) *pulse {
	p := &pulse{done: make(chan struct{}), tables: tables}
	go func() {
		ticker := time.NewTicker(intercept.BeatInterval)
		defer ticker.Stop()
		for last := time.Now(); ; last = time.Now() {
			select {
			case <-p.done:
				return
			case <-ticker.C:
			}
			running.AwaitSteps()
			p.beat()
			if stood := time.Since(last); stood > intercept.Timeout {
				log.Warn("the router stood still, so packets passed unshaped", "for", stood.Round(time.Millisecond))
			}
		}
	}()
	return p
}

func (p *pulse) beat() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.tables != nil {
		p.latest = p.tables.Beat()
	}
}

func (p *pulse) err() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.latest
}

// stop does not wait for the goroutine, which may itself be waiting for the reload that calls it.
func (p *pulse) stop() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.tables = nil
	close(p.done)
}
