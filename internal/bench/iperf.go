//go:build linux

package bench

import (
	"context"
	"encoding/json"
	"fmt"
	"math"
	"time"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/internal/lab/namespaces"
)

// iperf runs one CUBIC client for each set of flags, all at once, for a time rounded
// up to seconds. It returns what they deliver together.
func iperf(ctx context.Context, from, to *namespaces.Node, duration time.Duration, flags ...[]string) (total aqm.Rate, err error) {
	const firstPort = 5201

	if !namespaces.HasIperf() {
		return 0, unavailable("iperf3 is not installed")
	}
	if err := from.UseCongestionControl("cubic"); err != nil {
		return 0, unavailable(err.Error() + " (modprobe tcp_cubic)")
	}
	ctx, cancel := context.WithTimeout(ctx, duration+10*time.Second)
	defer cancel()

	for i := range flags {
		server, err := to.IperfServer(ctx, firstPort+uint16(i))
		if err != nil {
			return 0, unavailable(err.Error())
		}
		defer server.Kill()
	}
	var clients []*namespaces.Iperf
	for i, own := range flags {
		shared := []string{"--json", "--congestion", "cubic", "--connect-timeout", "1500", "--time", fmt.Sprint(math.Ceil(duration.Seconds()))}
		client, err := from.IperfClient(to, firstPort+uint16(i), append(shared, own...)...)
		if err != nil {
			return 0, err
		}
		defer client.Kill()
		defer context.AfterFunc(ctx, client.Kill)()
		clients = append(clients, client)
	}

	for _, client := range clients {
		rate, err := receivedRate(ctx, client)
		if err != nil {
			return 0, err
		}
		total += rate
	}
	return total, nil
}

// receivedRate waits for a client to end, and returns the rate that its server received.
func receivedRate(ctx context.Context, client *namespaces.Iperf) (aqm.Rate, error) {
	var report struct {
		End struct {
			Received struct {
				Rate float64 `json:"bits_per_second"`
			} `json:"sum_received"`
		} `json:"end"`
	}
	switch err := json.Unmarshal(client.Output(), &report); {
	case err != nil && ctx.Err() == nil: // even a failed connection has a report
		return 0, unavailable(client.Failure().Error())
	case report.End.Received.Rate == 0:
		return 0, unavailable("TCP does not get through with the default offloads")
	}
	return aqm.Rate(report.End.Received.Rate), nil
}
