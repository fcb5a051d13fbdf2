//go:build linux

package control

import (
	"context"
	"encoding/gob"
	"errors"
	"net"
	"path/filepath"
	"strings"
	"testing"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dataplane"
	"github.com/prorata-router/prorata/stats"
)

// A fakeRouter has the one port wan, and reports each rate and filter that it is given.
type fakeRouter struct {
	rates   chan aqm.Rate
	filters chan dataplane.CaptureFilter
}

func (r fakeRouter) SetRate(port string, rate aqm.Rate) error {
	if port != "wan" {
		return dataplane.ErrUnknownPort
	}
	r.rates <- rate
	return nil
}

func (fakeRouter) Stats() stats.Snapshot { return stats.Snapshot{Ports: []stats.Port{{Name: "wan"}}} }

func (r fakeRouter) Capture(ctx context.Context, filter dataplane.CaptureFilter, handle func([]dataplane.Captured) error) (uint64, error) {
	r.filters <- filter
	err := handle(make([]dataplane.Captured, 2))
	<-ctx.Done()
	return 7, err
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func start(t *testing.T, socket string) (router fakeRouter, stop func()) {
	router = fakeRouter{make(chan aqm.Rate, 10), make(chan dataplane.CaptureFilter, 1)}
	listener, err := Listen(socket)
	check(t, err)
	ctx, cancel := context.WithCancel(t.Context())
	done := make(chan struct{})
	go func() {
		Serve(ctx, listener, router)
		close(done)
	}()
	stop = func() { cancel(); <-done }
	t.Cleanup(stop)
	return router, stop
}

func newClient(t *testing.T) *Client {
	client := &Client{Socket: filepath.Join(t.TempDir(), "s")}
	t.Cleanup(client.Close)
	return client
}

func rateOf(port string, rate aqm.Rate) Change { return Change{port, map[Setting]aqm.Rate{Rate: rate}} }

func TestAClientOutlastsBadChangesAndARestart(t *testing.T) {
	client := newClient(t)
	router, stop := start(t, client.Socket)
	for _, bad := range []Change{rateOf("lan", aqm.Mbit), {"wan", map[Setting]aqm.Rate{Rate: aqm.Mbit, "later_rate": aqm.Mbit}}} {
		if _, invalid := errors.AsType[InvalidError](client.Set(bad)); !invalid || len(router.rates) > 0 {
			t.Errorf("%v is not refused whole", bad)
		}
	}
	for _, rate := range []aqm.Rate{aqm.Mbit, 0} {
		if check(t, client.Set(rateOf("wan", rate))); len(router.rates) != 1 || <-router.rates != rate {
			t.Errorf("the router did not get %v", rate)
		}
	}

	stop()
	router, stop = start(t, client.Socket)
	if check(t, client.Set(rateOf("wan", aqm.Gbit))); len(router.rates) != 1 {
		t.Error("the change after a restart is lost")
	}
	stop()
	if err := client.Set(rateOf("wan", aqm.Gbit)); err == nil || !strings.Contains(err.Error(), "no router is running") {
		t.Errorf("without a router: %v", err)
	}
}

// These are the messages of the releases ab9a579 and 546490f.
type (
	releasedFilter struct {
		Port        string
		DroppedOnly bool
	}
	releasedMessage struct {
		Frames []dataplane.Captured
		Done   bool
		Missed uint64
		Error  string
	}
)

func TestAReleasedClientCapturesWhileARateIsSet(t *testing.T) {
	client := newClient(t)
	router, _ := start(t, client.Socket)
	conn, err := net.DialUnix("unix", nil, &net.UnixAddr{Net: "unix", Name: client.Socket})
	check(t, err)
	defer conn.Close()

	var first, last releasedMessage
	decoder := gob.NewDecoder(conn)
	check(t, gob.NewEncoder(conn).Encode(releasedFilter{"wan", true}))
	check(t, decoder.Decode(&first))
	check(t, client.Set(rateOf("wan", aqm.Mbit)))
	check(t, conn.CloseWrite())
	check(t, decoder.Decode(&last))

	if filter := <-router.filters; filter.Port != "wan" || !filter.DroppedOnly || len(first.Frames) != 2 || !last.Done || last.Missed != 7 {
		t.Errorf("the filter is %+v, and the messages are %+v and %+v", filter, first, last)
	}
}

func TestAReleasedRouterIsCalledTooOld(t *testing.T) {
	client := newClient(t)
	listener, err := Listen(client.Socket)
	check(t, err)
	defer listener.Close()
	go func() {
		if conn, err := listener.Accept(); err == nil {
			defer conn.Close()
			if err := gob.NewDecoder(conn).Decode(new(releasedFilter)); err != nil {
				_ = gob.NewEncoder(conn).Encode(releasedMessage{Done: true, Error: err.Error()})
			}
		}
	}()
	if err := client.Set(rateOf("wan", aqm.Mbit)); err == nil || !strings.Contains(err.Error(), "too old") {
		t.Error(err)
	}
}
