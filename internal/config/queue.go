package config

import (
	"bufio"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dataplane"
	"github.com/prorata-router/prorata/internal/yamlfile"
)

// A section is the settings of one trigger or discipline, within a queue.
type section struct {
	name string
	keys []string

	// users are the triggers and disciplines that it applies to.
	triggers, disciplines []string

	decode func(yamlfile.Map, *dataplane.Port)
	format func(dataplane.Port) []string // the values of the keys
}

var sections = []section{
	{
		name: "red", keys: []string{"min", "max", "probability", "weight"}, triggers: []string{"red"},
		decode: func(m yamlfile.Map, p *dataplane.Port) {
			p.Queue.RED = aqm.RED{
				Min:         m.Get("min").Positive(),
				Max:         m.Get("max").Positive(),
				Probability: m.Get("probability").Positive(),
				Weight:      m.Get("weight").Positive(),
			}
		},
		format: func(p dataplane.Port) []string {
			r := p.Queue.RED
			return []string{number(r.Min), number(r.Max), number(r.Probability), number(r.Weight)}
		},
	},
	{
		name: "pie", keys: []string{"target"}, triggers: []string{"pie"},
		decode: func(m yamlfile.Map, p *dataplane.Port) { p.Queue.PIE.Target = m.Get("target").PositiveDuration() },
		format: func(p dataplane.Port) []string { return []string{p.Queue.PIE.Target.String()} },
	},
	{
		name: "epld", keys: []string{"last"}, disciplines: []string{"epld"},
		decode: func(m yamlfile.Map, p *dataplane.Port) { p.Queue.EPLD.Last = decodeRecent(m.Get("last")) },
		format: func(p dataplane.Port) []string { return []string{formatRecent(p.Queue.EPLD.Last)} },
	},
	{
		name: "plr", keys: []string{"history"}, disciplines: []string{"plr", "debt", "eds"},
		decode: func(m yamlfile.Map, p *dataplane.Port) { p.Queue.PLR.History = decodeRecent(m.Get("history")) },
		format: func(p dataplane.Port) []string { return []string{formatRecent(p.Queue.PLR.History)} },
	},
	{
		name: "debt", keys: []string{"recheck", "cap", "half_full"}, disciplines: []string{"debt"},
		decode: func(m yamlfile.Map, p *dataplane.Port) {
			off := func(key string) bool { return m.Get(key).Present() && !m.Get(key).Bool() }
			p.Queue.Debt = aqm.Debt{NoRecheck: off("recheck"), NoCap: off("cap"), NoHalfFull: off("half_full")}
		},
		format: func(p dataplane.Port) []string {
			d := p.Queue.Debt
			return []string{strconv.FormatBool(!d.NoRecheck), strconv.FormatBool(!d.NoCap), strconv.FormatBool(!d.NoHalfFull)}
		},
	},
	{
		name: "pepd", keys: []string{"low", "high", "rtp"}, disciplines: []string{"pepd", "epd", "ppd"},
		decode: func(m yamlfile.Map, p *dataplane.Port) {
			p.Queue.PEPD = aqm.PEPD{Low: m.Get("low").Count(), High: m.Get("high").Count()}
			p.RTP = m.Get("rtp").Bool()
		},
		format: func(p dataplane.Port) []string {
			return []string{strconv.Itoa(p.Queue.PEPD.Low), strconv.Itoa(p.Queue.PEPD.High), strconv.FormatBool(p.RTP)}
		},
	},
}

func (s *section) appliesTo(q aqm.Config) bool {
	return slices.Contains(s.triggers, q.Trigger) || slices.Contains(s.disciplines, q.Discipline)
}

func queueMap(v yamlfile.Value) yamlfile.Map {
	keys := []string{"discipline", "limit", "trigger", "ecn"}
	for _, s := range sections {
		keys = append(keys, s.name)
	}
	return v.Map(keys...)
}

func decodeQueue(v yamlfile.Value, p *dataplane.Port) {
	m := queueMap(v)
	p.Queue = aqm.Config{
		Discipline: m.Get("discipline").Word(),
		Limit:      m.Get("limit").Count(),
		Trigger:    m.Get("trigger").Word(),
		ECN:        m.Get("ecn").Bool(),
	}
	for _, s := range sections {
		s.decode(m.Get(s.name).Map(s.keys...), p)
	}
}

// WarnOfUnused warns of the sections of a queue that its discipline and trigger ignore.
func WarnOfUnused(v yamlfile.Value, queue aqm.Config) {
	m, queue := queueMap(v), queue.WithDefaults()
	for _, s := range sections {
		if settings := m.Get(s.name); settings.Present() && !s.appliesTo(queue) {
			settings.Warn("has no effect under %s with the %s trigger", queue.Discipline, queue.Trigger)
		}
	}
}

func formatQueue(b *bufio.Writer, p dataplane.Port) {
	q := p.Queue
	fmt.Fprintf(b, "    queue:\n      discipline: %s\n      limit: %d\n      trigger: %s\n", q.Discipline, q.Limit, q.Trigger)
	for _, s := range sections {
		if s.appliesTo(q) {
			pairs := s.format(p)
			for i, key := range s.keys {
				pairs[i] = key + ": " + pairs[i]
			}
			fmt.Fprintf(b, "      %s: {%s}\n", s.name, strings.Join(pairs, ", "))
		}
	}
	fmt.Fprintf(b, "      ecn: %t\n", q.ECN)
}

// decodeRecent reads a number of recent packets, or "all".
func decodeRecent(v yamlfile.Value) int {
	if v.Word() == "all" {
		return aqm.AllPackets
	}
	return v.Count()
}

func formatRecent(packets int) string {
	if packets == aqm.AllPackets {
		return "all"
	}
	return strconv.Itoa(packets)
}
