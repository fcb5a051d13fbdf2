//go:build linux

package control

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/prorata-router/prorata/dataplane"
)

func (c *connection) serveCapture(ctx context.Context, router Router, filter dataplane.CaptureFilter) (missed uint64, err error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	go func() {
		_, _ = io.Copy(io.Discard, c)
		cancel()
	}()

	begun := false
	return router.Capture(ctx, filter, func(frames []dataplane.Captured) error {
		if len(frames) == 0 && begun {
			return nil
		}
		begun = true // the first message says so, even if it is empty
		return c.Encode(message{Frames: frames})
	})
}

// Capture captures from the router behind a socket, until the context ends or the
// router stops. It calls handle at once when the capture has begun, and then for
// each batch. It returns how many frames were missed.
func Capture(ctx context.Context, name string, filter dataplane.CaptureFilter, handle func([]dataplane.Captured) error) (missed uint64, err error) {
	conn, err := dial(name)
	if err != nil {
		return 0, err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() {
		_ = conn.CloseWrite()
		_ = conn.SetReadDeadline(time.Now().Add(ioTimeout))
	})()

	_ = conn.Encode(filter) // if the router refuses, its answer says why
	for {
		var m message
		switch err := conn.Decode(&m); {
		case err != nil:
			return 0, fmt.Errorf("lost the router: %w", err)
		case m.Error != "":
			return m.Missed, errors.New(m.Error)
		case m.Done:
			return m.Missed, nil
		}
		if err := handle(m.Frames); err != nil {
			return 0, err
		}
	}
}
