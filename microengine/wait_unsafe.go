//go:build linux

package microengine

import (
	"fmt"
	"math"
	"runtime"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	never = time.Duration(math.MaxInt64)

	// timerSpacing is the least time between two wake-ups for deadlines. A wake-up costs as
	// much as a dozen packets, so a busy link is better served in small batches. A deadline
	// is not delayed unless another has just passed.
	timerSpacing = 250 * time.Microsecond
)

// A Wait collects the events that should end an engine's sleep.
type Wait struct {
	polled    []unix.PollFd
	deadline  time.Duration
	nextTimer time.Duration // the earliest that a deadline may end a sleep
}

// Readable ends the sleep when the descriptor has input.
func (w *Wait) Readable(fd int) {
	w.polled = append(w.polled, unix.PollFd{Fd: int32(fd), Events: unix.POLLIN})
}

// Writable ends the sleep when the descriptor has room for output.
func (w *Wait) Writable(fd int) {
	w.polled = append(w.polled, unix.PollFd{Fd: int32(fd), Events: unix.POLLOUT})
}

// Until ends the sleep at a time on the stages' clock, or up to 250 µs after it
// if another deadline has just passed.
func (w *Wait) Until(t time.Duration) { w.deadline = min(w.deadline, t) }

func (w *Wait) reset(waker *waker) {
	w.polled, w.deadline = w.polled[:0], never
	w.Readable(waker.fd)
}

// block sleeps in ppoll, because Go's own timers can turn 50 µs into 1 ms.
func (w *Wait) block(waker *waker) {
	var timeout *unix.Timespec
	if w.deadline != never {
		w.deadline = max(w.deadline, w.nextTimer)
		left := max(w.deadline-time.Since(epoch), 0)
		spec := unix.NsecToTimespec(int64(left))
		timeout = &spec
	}
	n, err := unix.Ppoll(w.polled, timeout, nil)
	if err != nil {
		return // a signal; the stages get a turn, and the engine sleeps again
	}
	if n == 0 {
		w.nextTimer = w.deadline + timerSpacing
		return
	}
	if w.polled[0].Revents != 0 {
		waker.clear()
	}
	for _, p := range w.polled[1:] {
		if p.Revents&unix.POLLERR != 0 {
			// A socket whose link went down reports POLLERR until its error is read, and
			// would never let the engine sleep again.
			_, _ = unix.GetsockoptInt(int(p.Fd), unix.SOL_SOCKET, unix.SO_ERROR)
		}
	}
}

// A waker is an eventfd that ends an engine's sleep.
type waker struct {
	fd      int
	callers atomic.Int32 // calls of wake under way
	closed  atomic.Bool
}

func (b *waker) open() (err error) {
	if b.fd, err = unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK); err != nil {
		return fmt.Errorf("open eventfd: %w", err)
	}
	return nil
}

func (b *waker) wake() {
	b.callers.Add(1)
	if !b.closed.Load() {
		b.transfer(unix.SYS_WRITE)
	}
	b.callers.Add(-1)
}

func (b *waker) clear() { b.transfer(unix.SYS_READ) }

// transfer reads or writes the eventfd's counter. It can fail only where the
// eventfd is already in the state wanted.
func (b *waker) transfer(trap uintptr) {
	value := uint64(1)
	_, _, _ = unix.RawSyscall(trap, uintptr(b.fd), uintptr(unsafe.Pointer(&value)), unsafe.Sizeof(value))
}

// close waits for late callers, which would otherwise write to whatever file
// gets the descriptor's number next.
func (b *waker) close() error {
	b.closed.Store(true)
	for b.callers.Load() != 0 {
		runtime.Gosched()
	}
	return unix.Close(b.fd)
}
