package status

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"time"
)

// LabAddress is where a lab serves its status, if that is free.
const LabAddress = "127.0.0.1:10960"

// Fetch asks the router or lab that serves its metrics at an address.
func Fetch(ctx context.Context, address string) (s Status, err error) {
	ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+address+"/status", nil)
	if err != nil {
		return s, err
	}
	response, err := roundTrip(request)
	if err != nil {
		return s, fmt.Errorf(`no router answers at %s: %w (run this in the router's namespace, as with "ip netns exec", or give its --address; a lab's is usually %s)`, address, err, LabAddress)
	}
	defer response.Body.Close()

	// Any JSON object decodes, but a status always has a list of ports.
	if response.StatusCode != http.StatusOK || json.NewDecoder(response.Body).Decode(&s) != nil || s.Ports == nil {
		return s, fmt.Errorf("what answers at %s is not a prorata router or lab (%s)", address, response.Status)
	}
	return s, nil
}

// roundTrip uses a connection of its own, which lasts until the request's context ends.
// An http.Transport would bring TLS and HTTP/2 into the router-only build.
func roundTrip(request *http.Request) (*http.Response, error) {
	ctx := request.Context()
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", request.URL.Host)
	if err != nil {
		return nil, err
	}
	context.AfterFunc(ctx, func() { _ = conn.Close() })
	if err := request.Write(conn); err != nil {
		return nil, cmp.Or(ctx.Err(), err)
	}
	response, err := http.ReadResponse(bufio.NewReader(conn), request)
	if err != nil {
		return nil, cmp.Or(ctx.Err(), err)
	}
	return response, nil
}
