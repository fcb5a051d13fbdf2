//go:build linux

package control

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dataplane"
	"github.com/prorata-router/prorata/internal/config/settings"
)

// A Change gives one port new rates. They go by name, so that a router refuses one that
// it does not know, where gob would pass over a field.
type Change struct {
	Port  string
	Rates map[Setting]aqm.Rate
}

// A Setting names one of a port's rates, as its file does.
type Setting string

// The settings. A rate of 0 pauses.
const (
	Rate        Setting = "rate"         // the most that a port sends
	IngressRate Setting = "ingress_rate" // the most that it takes in
)

// An InvalidError says why the router will not take a change, of which it has made no part.
type InvalidError string

func (e InvalidError) Error() string { return string(e) }

// serveChanges answers until the client hangs up or the context ends. A client may be silent for days.
func (c *connection) serveChanges(ctx context.Context, router Router) {
	defer context.AfterFunc(ctx, func() { _ = c.CloseRead() })()

	for answer := (message{}); c.Encode(answer) == nil; {
		var change Change
		if c.Decode(&change) != nil {
			return
		}
		answer = message{}
		if err := change.apply(router); err != nil {
			_, invalid := errors.AsType[InvalidError](err)
			answer = message{Error: err.Error(), Invalid: invalid}
		}
	}
}

func (c Change) apply(router Router) error {
	for setting := range c.Rates {
		if setting != Rate && setting != IngressRate {
			return InvalidError(fmt.Sprintf("the running router cannot set %s; restart it with this version of prorata", setting))
		}
	}
	rate, hasRate := c.Rates[Rate]
	ingressRate, hasIngress := c.Rates[IngressRate]
	ingress := settings.IngressName(c.Port)

	var err error
	if hasRate && hasIngress && !slices.Contains(portNames(router), ingress) { // or the change would be half made
		err = dataplane.ErrUnknownPort
	}
	if hasRate && err == nil {
		err = router.SetRate(c.Port, rate)
	}
	if hasIngress && err == nil {
		err = router.SetRate(ingress, ingressRate)
	}

	if errors.Is(err, dataplane.ErrUnknownPort) {
		return c.unknownPort(portNames(router))
	}
	if _, badRate := errors.AsType[*aqm.ConfigError](err); badRate {
		return InvalidError(err.Error())
	}
	return err
}

func (c Change) unknownPort(names []string) InvalidError {
	if slices.Contains(names, c.Port) {
		return InvalidError(fmt.Sprintf("port %s has no ingress_rate; give it one in the file, and reload", c.Port))
	}
	names = slices.DeleteFunc(names, func(name string) bool { return settings.IsIngress(settings.Port{Name: name}) })
	return InvalidError(fmt.Sprintf("the router has no port %q; use one of %s", c.Port, strings.Join(names, ", ")))
}

func portNames(router Router) (names []string) {
	for _, port := range router.Stats().Ports {
		if !port.Retired {
			names = append(names, port.Name)
		}
	}
	return names
}

// A Client changes the rates of a router, over one connection for as long as that lasts.
// It is for one goroutine at a time.
type Client struct {
	Socket string
	conn   *connection // nil until it is needed
}

// Connect reaches the router, unless the client has done so already.
func (c *Client) Connect() (err error) {
	if c.conn != nil {
		return nil
	}
	if c.conn, err = dial(c.Socket); err != nil {
		return err
	}
	// This type shares no field with a filter, so a router that knows only captures refuses it.
	err = c.ask(struct{ Changes bool }{true})
	if err != nil && strings.HasPrefix(err.Error(), "gob: type mismatch") {
		return errors.New("the running router is too old to change a rate; restart it with this version of prorata")
	}
	return err
}

// Set returns when the change is in force. If the router has been restarted since the last
// change, it connects again.
func (c *Client) Set(change Change) error {
	if c.conn != nil {
		if err := c.ask(change); c.conn != nil || errors.Is(err, os.ErrDeadlineExceeded) {
			return err
		}
	}
	if err := c.Connect(); err != nil {
		return err
	}
	return c.ask(change)
}

// ask sends a request and reads its answer. It closes a connection that is of no further use.
func (c *Client) ask(request any) error {
	_ = c.conn.SetDeadline(time.Now().Add(ioTimeout))
	_ = c.conn.Encode(request) // if the router refuses, its answer says why
	var answer message
	err := c.conn.Decode(&answer)
	if err != nil || answer.Done {
		c.Close()
	}
	switch {
	case err != nil:
		return fmt.Errorf("lost the router: %w", err)
	case answer.Invalid:
		return InvalidError(answer.Error)
	case answer.Error != "":
		return errors.New(answer.Error)
	case answer.Done:
		return errors.New("the router is stopping")
	}
	return nil
}

// Close ends the connection, if there is one.
func (c *Client) Close() {
	if c.conn != nil {
		_ = c.conn.Close()
		c.conn = nil
	}
}
