package status

import (
	"context"
	"encoding/json"
	"fmt"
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
	response, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(request)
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
