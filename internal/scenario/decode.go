package scenario

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/internal/config"
	"github.com/prorata-router/prorata/internal/config/settings"
	"github.com/prorata-router/prorata/internal/config/yamlfile"
)

const (
	defaultDuration = 10 * time.Second
	maxDuration     = 1000 * time.Hour

	// The windows are few, so that memory does not grow with the duration.
	defaultWindows = 50
	maxWindows     = 1000

	// Paths and counters grow with the products of these.
	maxNodes  = 2000
	maxLinks  = 5000
	maxFlows  = 5000
	maxEvents = 1000
)

// A decoder turns a file into a scenario.
type decoder struct {
	Scenario
	file       *yamlfile.File
	discipline string
	isHost     map[string]bool // for every node
	linkByEnds map[[2]string]int
	names      map[string]bool // of flows
	sources    int

	// The settings that are hardest on the guarantees. They stand for all others in warnings.
	slowest, pause *rateSetting
}

// A rateSetting is a link or an event, and its rate.
type rateSetting struct {
	place yamlfile.Value
	rate  aqm.Rate
}

// Decode returns the scenario in a file, or a [*yamlfile.Error]. Warnings are
// left with the file. A discipline that is not empty replaces that of every
// shaped link, and must be a known one.
func Decode(file *yamlfile.File, discipline string) (*Scenario, error) {
	d := decoder{file: file, discipline: discipline, isHost: map[string]bool{}, linkByEnds: map[[2]string]int{}, names: map[string]bool{}}
	if root := file.Root(); root.Has("ports") && !root.Has("flows") {
		root.Fail(`this looks like a router's configuration, not a scenario; give it to "prorata check -c"`)
	}
	top := file.Root().Map("duration", "warmup", "window", "classes", "hosts", "routers", "links", "events", "flows")

	d.times(top)
	d.Classes = config.Classes(top.Get("classes"))
	d.validate(d.router(Link{}), "")
	d.Hosts = d.nodes(top.Get("hosts").Required("[h1, h2]"), true)
	d.Routers = d.nodes(top.Get("routers"), false)
	links := top.Get("links").Required("[{from: h1, to: r1}, {from: r1, to: h2, rate: 40Mbit}]")
	for item := range links.UpTo(maxLinks, "links") {
		before := len(d.Links)
		if d.link(item); len(d.Links) > before && d.Links[before].Rate != 0 {
			d.noteRate(item, d.Links[before].Rate)
		}
	}

	if err := file.Err(); err != nil {
		return nil, err // a path needs sound links
	}

	d.events(top.Get("events"))
	d.warnOfRates()
	paths := d.Paths()
	flows := top.Get("flows").Required("[{from: h1, to: h2, class: gold, rate: 15Mbit}]")
	for item := range flows.UpTo(maxFlows, "flows") {
		d.flow(item, paths)
	}
	if len(d.Flows) == 0 {
		flows.Fail("there is no traffic; list a flow")
	}
	return &d.Scenario, cmp.Or(file.Err(), file.Unmatched())
}

func (d *decoder) times(top yamlfile.Map) {
	d.Duration = cmp.Or(top.Get("duration").PositiveDuration(), defaultDuration)
	d.WarmUp = top.Get("warmup").Duration()
	counted := d.Duration - d.WarmUp
	d.Window = cmp.Or(top.Get("window").PositiveDuration(), max((counted+defaultWindows-1)/defaultWindows, 1))

	switch {
	case d.Duration > maxDuration:
		top.Get("duration").Fail("too long; use up to %v", maxDuration)
	case counted <= 0:
		top.Get("warmup").Fail("leaves nothing of the duration of %v to count; shorten it", d.Duration)
	case counted/d.Window > maxWindows:
		top.Get("window").Fail("makes more than %d windows; use %v or more", maxWindows, counted/maxWindows)
	}
}

// validate checks the classes and a link as a router would. A fault of the link is
// blamed on the given setting.
func (d *decoder) validate(router settings.Config, link string) {
	if wrong := problem(router.Validate()); wrong != nil {
		d.file.Fail(strings.Replace(wrong.Setting, "ports[0]", link, 1), wrong.Problem)
	}
}

// noteRate is told of each rate that a link will have. A rate of 0 is a pause.
func (d *decoder) noteRate(place yamlfile.Value, rate aqm.Rate) {
	switch setting := (&rateSetting{place, rate}); {
	case rate == 0:
		d.pause = cmp.Or(d.pause, setting)
	case d.slowest == nil || rate < d.slowest.rate:
		d.slowest = setting
	}
}

func (d *decoder) warnOfRates() {
	for _, setting := range []*rateSetting{d.slowest, d.pause} {
		if setting != nil {
			config.WarnOfRate(setting.place, d.Classes, setting.rate)
		}
	}
}

func name(v yamlfile.Value) string {
	text := v.Text()
	if strings.ContainsFunc(text, func(r rune) bool { return !unicode.IsPrint(r) }) {
		v.Fail("has a character that cannot be printed; remove it")
	}
	return text
}

func (d *decoder) nodes(list yamlfile.Value, hosts bool) (names []string) {
	what := "hosts"
	if !hosts {
		what = fmt.Sprintf("routers beside %d hosts", len(d.Hosts))
	}
	for item := range list.UpTo(maxNodes-len(d.Hosts), what) {
		node := name(item)
		if _, taken := d.isHost[node]; taken {
			item.Fail("two nodes have this name; rename one")
		}
		d.isHost[node], names = hosts, append(names, node)
	}
	return names
}

func (d *decoder) node(v yamlfile.Value) string {
	node := v.Required("h1").Text()
	if _, known := d.isHost[node]; !known && d.file.Err() == nil {
		v.Fail("unknown node; %s", yamlfile.Suggest(node, slices.Sorted(maps.Keys(d.isHost))))
	}
	return node
}
