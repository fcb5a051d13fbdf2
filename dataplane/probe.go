//go:build linux

package dataplane

import (
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/prorata-router/prorata/internal/linux"
)

// listenForProbes opens the socket by which the doctor tells a running router from a frozen one.
func listenForProbes() (net.Listener, error) {
	listener, err := net.Listen("unix", linux.ProbePrefix+rand.Text())
	if err != nil {
		return nil, fmt.Errorf("open a socket for the doctor: %w", err)
	}
	return listener, nil
}

// answerProbes closes each connection once every stage has shown that it runs.
func (r *Router) answerProbes() {
	const pause = 10 * time.Millisecond // any user may connect, and must not keep the stages busy
	for ; ; time.Sleep(pause) {
		conn, err := r.probes.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err == nil {
			r.pipeline.Snapshot()
			_ = conn.Close()
		}
	}
}
