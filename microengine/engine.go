//go:build linux

package microengine

import (
	"fmt"
	"os"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

var epoch = time.Now()

// maxLinger bounds how long an engine keeps polling after it has run out of work. It polls
// for a quarter of the time that it has just worked, and then sleeps. Near its top rate it
// would otherwise sleep between batches, and each sender would pay for a system call to
// wake it.
const maxLinger = 50 * time.Microsecond

// Clock converts a reading of [time.Now] to the monotonic clock that stages
// are handed.
func Clock(t time.Time) time.Duration { return t.Sub(epoch) }

// A Stage is one step of a pipeline. Its methods must not block.
type Stage interface {
	// Step handles one batch, and reports whether it found any work.
	Step(now time.Duration) bool

	// Idle is called before the engine sleeps. The stage adds to w the descriptors and the
	// deadline that it waits for. Rings wake the engine by themselves.
	Idle(w *Wait)
}

// An Engine is a goroutine that runs stages.
type Engine struct {
	_        cacheLine
	stages   []Stage
	busyPoll bool
	cpus     *unix.CPUSet // if it is pinned
	waker    waker
	wait     Wait

	asleep   atomic.Bool
	stopping atomic.Bool
	call     atomic.Pointer[call]

	mu      sync.Mutex // orders Start, Do and Close; the goroutine never takes it
	stopped chan struct{}
}

// A call is a function that Do has asked the engine to run.
type call struct {
	run  func()
	done chan struct{}
}

// New returns an engine that is not running yet. With busyPoll it never
// sleeps, which saves the time to wake and costs a whole core.
func New(busyPoll bool) (*Engine, error) {
	e := &Engine{busyPoll: busyPoll}
	if err := e.waker.open(); err != nil {
		return nil, err
	}
	return e, nil
}

// Pin has the engine run on one CPU only. Call it before Start.
func (e *Engine) Pin(cpu int) error {
	var allowed unix.CPUSet
	if err := unix.SchedGetaffinity(0, &allowed); err != nil {
		return fmt.Errorf("read the CPUs that this process may use: %w", err)
	}
	if cpu < 0 || !allowed.IsSet(cpu) {
		return fmt.Errorf("this process may not use CPU %d (see \"taskset -cp %d\")", cpu, os.Getpid())
	}
	e.cpus = new(unix.CPUSet)
	e.cpus.Set(cpu)
	return nil
}

// Start runs the stages, in turn and in this order, until Close.
func (e *Engine) Start(stages ...Stage) {
	e.mu.Lock()
	defer e.mu.Unlock()

	e.stages = stages
	e.stopped = make(chan struct{})
	go e.run(e.stopped)
}

func (e *Engine) run(stopped chan<- struct{}) {
	defer close(stopped)

	if e.cpus != nil {
		// The thread stays locked, so it ends with the engine. Pin has checked the CPU. If
		// it has gone offline since, the engine runs unpinned.
		runtime.LockOSThread()
		_ = unix.SchedSetaffinity(0, e.cpus)
	}
	var sleepAt time.Duration
	for now := time.Since(epoch); !e.stopping.Load(); {
		began, worked := now, e.round(now)
		if now = time.Since(epoch); worked {
			sleepAt = min(max(sleepAt, began)+(now-began)*5/4, now+maxLinger)
		}
		if worked || now < sleepAt || e.busyPoll {
			continue
		}
		// Set asleep first, and then check for work once more. Whoever adds work after that
		// check sees asleep, and wakes the engine.
		e.asleep.Store(true)
		if !e.round(now) && !e.stopping.Load() {
			e.sleep()
		}
		e.asleep.Store(false)
		now = time.Since(epoch)
	}
}

// round runs a pending call, and steps each stage once.
func (e *Engine) round(now time.Duration) (worked bool) {
	if job := e.call.Load(); job != nil {
		e.call.Store(nil)
		job.run()
		close(job.done)
		worked = true
	}
	for _, stage := range e.stages {
		if stage.Step(now) {
			worked = true
		}
	}
	return worked
}

func (e *Engine) sleep() {
	e.wait.reset(&e.waker)
	for _, stage := range e.stages {
		stage.Idle(&e.wait)
	}
	e.wait.block(&e.waker)
}

// Wake makes the engine step its stages again. Any goroutine may call it at
// any time. It costs a system call only if the engine sleeps.
func (e *Engine) Wake() {
	if e.asleep.Load() && e.asleep.CompareAndSwap(true, false) {
		e.waker.wake()
	}
}

// Do runs f between two steps and waits for it. This is how other goroutines
// read or change a stage's state, which therefore needs neither locks nor
// atomics. Packets wait meanwhile, so f should be brief. If the engine is not
// running, f runs on the caller's goroutine.
func (e *Engine) Do(f func()) {
	e.mu.Lock()
	defer e.mu.Unlock()

	if e.stopped == nil {
		f()
		return
	}
	job := &call{run: f, done: make(chan struct{})}
	e.call.Store(job)
	e.Wake()
	<-job.done
}

// Close stops the engine, waits for its goroutine, and frees its descriptor.
// Engines that share rings may be closed in any order.
func (e *Engine) Close() error {
	e.mu.Lock()
	defer e.mu.Unlock()

	if e.stopping.Swap(true) {
		return nil
	}
	if e.stopped != nil {
		e.Wake()
		<-e.stopped
		e.stopped = nil
	}
	return e.waker.close()
}
