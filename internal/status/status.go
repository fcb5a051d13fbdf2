// Package status is a running router's state, as "prorata status" shows it.
package status

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dataplane"
	"github.com/prorata-router/prorata/internal/report"
	"github.com/prorata-router/prorata/stats"
)

// minDrops is how many the best class needs in the window for ratios to be given.
const minDrops = 20

// A Status is what a router serves at /status.
type Status struct {
	Ports      []Port `json:"ports"`
	Routes     int    `json:"routes"`
	Neighbours int    `json:"neighbours"`
}

// A Port has totals since the router started.
type Port struct {
	Name       string   `json:"name"`
	Up         bool     `json:"up"`
	IO         string   `json:"io"`
	Rate       aqm.Rate `json:"rate_bits_per_second"` // 0 if not shaped
	Carrier    string   `json:"carrier"`              // empty at an edge
	Discipline string   `json:"discipline"`
	Queued     int      `json:"queued"`
	Limit      int      `json:"limit"`
	Received   uint64   `json:"received"`
	Infeasible bool     `json:"infeasible"`

	Classes []Class           `json:"classes"`
	Drops   map[string]uint64 `json:"drops"` // by reason
}

// A Class has totals, and figures for the last 10 s. Those are nil with too few
// packets behind them.
type Class struct {
	Name     string `json:"name"`
	Arrivals uint64 `json:"arrivals"`
	Sent     uint64 `json:"sent"`
	Dropped  uint64 `json:"dropped"`
	Marked   uint64 `json:"marked"`

	Loss        *float64 `json:"loss"`
	PathLoss    *float64 `json:"path_loss"`
	Ratio       *float64 `json:"ratio"` // of Loss, to that of the best class with traffic
	TargetRatio float64  `json:"target_ratio"`
}

// New returns the status of a router. During a reload the counters may have ports
// that the configuration lacks, and those are left out.
func New(config dataplane.Config, counters stats.Snapshot, losses []stats.PortLoss) Status {
	s := Status{Ports: []Port{}, Routes: counters.Routes, Neighbours: counters.Neighbours}
	for _, settings := range config.WithDefaults().Ports {
		i := slices.IndexFunc(counters.Ports, func(p stats.Port) bool { return p.Name == settings.Name })
		if i < 0 {
			continue
		}
		counted := &counters.Ports[i]
		p := Port{
			Name: settings.Name, Up: counted.Up, IO: string(settings.IO), Rate: settings.Rate, Carrier: string(settings.Carrier.Type),
			Discipline: settings.Queue.Discipline, Queued: counted.Queued, Limit: settings.Queue.Limit,
			Received: counted.Received, Infeasible: losses[i].Infeasible,
			Classes: classes(counters.Classes, counted.Classes, losses[i].Classes), Drops: map[string]uint64{},
		}
		for _, reason := range stats.Reasons() {
			n := counted.Unclassified.Count(reason)
			for j := range counted.Classes {
				n += counted.Classes[j].Drops.Count(reason)
			}
			if n > 0 {
				p.Drops[reason.String()] = n
			}
		}
		s.Ports = append(s.Ports, p)
	}
	return s
}

func classes(all []stats.Class, traffic []stats.Traffic, losses []stats.Loss) (out []Class) {
	best := 0
	for i, class := range all {
		if known, bestKnown := losses[i].Known, losses[best].Known; !class.Retired && (known && !bestKnown || known == bestKnown && class.Loss < all[best].Loss) {
			best = i
		}
	}
	for i, class := range all {
		if class.Retired {
			continue
		}
		t := &traffic[i]
		c := Class{Name: class.Name, Arrivals: t.Arrivals, Sent: t.SentPackets, Dropped: t.Drops.Total(), Marked: t.Marks, TargetRatio: class.Loss / all[best].Loss}
		if losses[i].Known {
			c.Loss, c.PathLoss = &losses[i].Hop, &losses[i].Path
			if losses[best].Drops >= minDrops {
				c.Ratio = new(losses[i].Hop / losses[best].Hop)
			}
		}
		out = append(out, c)
	}
	return out
}

// Fetch asks the router that serves its metrics at an address.
func Fetch(ctx context.Context, address string) (s Status, err error) {
	ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+address+"/status", nil)
	if err != nil {
		return s, err
	}
	response, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(request)
	if err != nil {
		return s, fmt.Errorf(`no router answers at %s: %w (run this in the router's namespace, as with "ip netns exec", or give --address)`, address, err)
	}
	defer response.Body.Close()

	if response.StatusCode != http.StatusOK || json.NewDecoder(response.Body).Decode(&s) != nil {
		return s, fmt.Errorf("what answers at %s is not a prorata router (%s)", address, response.Status)
	}
	return s, nil
}

// String returns the status for a terminal.
func (s Status) String() string {
	var b strings.Builder
	for _, p := range s.Ports {
		b.WriteString(p.String() + "\n")
	}
	fmt.Fprintf(&b, "%d routes, %d neighbours. Loss and ratio are for the last 10 s.\n", s.Routes, s.Neighbours)
	return b.String()
}

func (p Port) String() string {
	traits := []string{"DOWN", "edge", "not shaped"}
	if p.Up {
		traits[0] = "up"
	}
	if p.Carrier != "" {
		traits[1] = p.Carrier + " carrier"
	}
	if p.Rate != 0 {
		traits[2] = fmt.Sprintf("%v, %s, %d of %d queued", p.Rate, p.Discipline, p.Queued, p.Limit)
	}
	text := fmt.Sprintf("%s: %s; %d packets received\n", p.Name, strings.Join(traits, ", "), p.Received)

	figure := func(format string, scale float64, x *float64) string {
		if x == nil {
			return "-"
		}
		return fmt.Sprintf(format, scale**x)
	}
	table := report.Table{Header: []string{"  class", "sent", "dropped", "marked", "loss here", "loss so far", "ratio", "target"}, Labels: 1}
	for _, c := range p.Classes {
		table.Rows = append(table.Rows, []string{
			"  " + c.Name, fmt.Sprint(c.Sent), fmt.Sprint(c.Dropped), fmt.Sprint(c.Marked),
			figure("%.2f%%", 100, c.Loss), figure("%.2f%%", 100, c.PathLoss), figure("%.2f", 1, c.Ratio), figure("%.2f", 1, &c.TargetRatio),
		})
	}
	text += table.String()

	var drops []string
	for _, reason := range stats.Reasons() {
		if n := p.Drops[reason.String()]; n > 0 {
			drops = append(drops, fmt.Sprint(reason, " ", n))
		}
	}
	if len(drops) > 0 {
		text += "  drops: " + strings.Join(drops, ", ") + "\n"
	}
	if p.Infeasible {
		text += "  The target cannot be met: a class would have to lose more than it has.\n"
	}
	return text
}
