package config

import (
	"bufio"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/internal/config/settings"
	"github.com/prorata-router/prorata/internal/config/yamlfile"
)

// A section is the settings of one trigger or discipline, within a queue.
type section struct {
	name string
	keys []string

	decode func(yamlfile.Map, *settings.Port)
	format func(settings.Port) []string // the values of the keys; an empty one is left out
}

var sections = []section{
	{
		name: "red", keys: []string{"min", "max", "probability", "weight"},
		decode: func(m yamlfile.Map, p *settings.Port) {
			p.Queue.RED = aqm.RED{
				Min:         m.Get("min").Positive(),
				Max:         m.Get("max").Positive(),
				Probability: m.Get("probability").Positive(),
				Weight:      m.Get("weight").Positive(),
			}
		},
		format: func(p settings.Port) []string {
			r := p.Queue.RED
			return []string{number(r.Min), number(r.Max), number(r.Probability), number(r.Weight)}
		},
	},
	{
		name: "pie", keys: []string{"target"},
		decode: func(m yamlfile.Map, p *settings.Port) { p.Queue.PIE.Target = m.Get("target").PositiveDuration() },
		format: func(p settings.Port) []string { return []string{p.Queue.PIE.Target.String()} },
	},
	{
		name: "pi2", keys: []string{"target"},
		decode: func(m yamlfile.Map, p *settings.Port) { p.Queue.PI2.Target = m.Get("target").PositiveDuration() },
		format: func(p settings.Port) []string { return []string{p.Queue.PI2.Target.String()} },
	},
	{
		name: "epld", keys: []string{"last"},
		decode: func(m yamlfile.Map, p *settings.Port) { p.Queue.EPLD.Last = decodeRecent(m.Get("last")) },
		format: func(p settings.Port) []string { return []string{formatRecent(p.Queue.EPLD.Last)} },
	},
	{
		name: "plr", keys: []string{"history"},
		decode: func(m yamlfile.Map, p *settings.Port) { p.Queue.PLR.History = decodeRecent(m.Get("history")) },
		format: func(p settings.Port) []string { return []string{formatRecent(p.Queue.PLR.History)} },
	},
	{
		name: "debt", keys: []string{"recheck", "cap", "half_full"},
		decode: func(m yamlfile.Map, p *settings.Port) {
			off := func(key string) bool { return m.Get(key).Present() && !m.Get(key).Bool() }
			p.Queue.Debt = aqm.Debt{NoRecheck: off("recheck"), NoCap: off("cap"), NoHalfFull: off("half_full")}
		},
		format: func(p settings.Port) []string {
			d := p.Queue.Debt
			return []string{strconv.FormatBool(!d.NoRecheck), strconv.FormatBool(!d.NoCap), strconv.FormatBool(!d.NoHalfFull)}
		},
	},
	{
		name: "pepd", keys: []string{"low", "high", "rtp"},
		decode: func(m yamlfile.Map, p *settings.Port) {
			p.Queue.PEPD = aqm.PEPD{Low: m.Get("low").Count(), High: m.Get("high").Count()}
			p.RTP = m.Get("rtp").Bool()
		},
		format: func(p settings.Port) []string {
			return []string{strconv.Itoa(p.Queue.PEPD.Low), strconv.Itoa(p.Queue.PEPD.High), strconv.FormatBool(p.RTP)}
		},
	},
	{
		name: "codel", keys: []string{"target", "interval"},
		decode: func(m yamlfile.Map, p *settings.Port) { p.Queue.CoDel = decodeCoDel(m) },
		format: func(p settings.Port) []string {
			return []string{p.Queue.CoDel.Target.String(), p.Queue.CoDel.Interval.String()}
		},
	},
	{
		name: "fq_codel", keys: []string{"target", "interval", "flows", "quantum"},
		decode: func(m yamlfile.Map, p *settings.Port) {
			p.Queue.FQCoDel = aqm.FQCoDel{CoDel: decodeCoDel(m), Flows: m.Get("flows").Count(), Quantum: decodeBytes(m.Get("quantum"), 1, math.MaxInt)}
		},
		format: func(p settings.Port) []string {
			f := p.Queue.FQCoDel
			return []string{f.Target.String(), f.Interval.String(), strconv.Itoa(f.Flows), strconv.Itoa(f.Quantum)}
		},
	},
	{
		name: "dualpi2", keys: []string{"target", "step"},
		decode: func(m yamlfile.Map, p *settings.Port) {
			p.Queue.DualPI2 = aqm.DualPI2{Target: m.Get("target").PositiveDuration(), Step: m.Get("step").PositiveDuration()}
		},
		format: func(p settings.Port) []string {
			return []string{p.Queue.DualPI2.Target.String(), p.Queue.DualPI2.Step.String()}
		},
	},
}

func (s *section) appliesTo(q aqm.Config) bool {
	return s.name == q.Trigger || slices.Contains(q.Properties().Sections, s.name)
}

func queueMap(v yamlfile.Value) yamlfile.Map {
	keys := []string{"discipline", "limit", "trigger", "ecn"}
	for _, s := range allSections() {
		keys = append(keys, s.name)
	}
	return v.Map(keys...)
}

func decodeQueue(v yamlfile.Value, p *settings.Port) {
	m := queueMap(v)
	p.Queue = aqm.Config{
		Discipline: m.Get("discipline").Word(),
		Trigger:    m.Get("trigger").Word(),
		ECN:        m.Get("ecn").Bool(),
		NoECN:      m.Get("ecn").Present() && !m.Get("ecn").Bool(),
	}
	decodeLimit(m.Get("limit"), &p.Queue)
	for _, s := range allSections() {
		s.decode(m.Get(s.name).Map(s.keys...), p)
	}
	if !m.Get("red").Present() {
		*p = settings.WithFileDefaults(*p)
	}
}

// WarnOfUnused warns of the sections of a queue that its discipline and trigger ignore.
func WarnOfUnused(v yamlfile.Value, queue aqm.Config) {
	m, queue := queueMap(v), queue.WithDefaults()
	for _, s := range allSections() {
		if settings := m.Get(s.name); settings.Present() && !s.appliesTo(queue) {
			settings.Warn("has no effect under %s with the %s trigger", queue.Discipline, queue.Trigger)
		}
	}
}

func formatQueue(b *bufio.Writer, p settings.Port) {
	q := p.Queue
	fmt.Fprintf(b, "    queue:\n      discipline: %s\n      limit: %s\n      trigger: %s\n", q.Discipline, formatLimit(q), q.Trigger)
	for _, s := range allSections() {
		if s.appliesTo(q) {
			var pairs []string
			for i, value := range s.format(p) {
				if value != "" {
					pairs = append(pairs, s.keys[i]+": "+value)
				}
			}
			fmt.Fprintf(b, "      %s: {%s}\n", s.name, strings.Join(pairs, ", "))
		}
	}
	fmt.Fprintf(b, "      ecn: %t\n", q.ECN)
}

func decodeCoDel(m yamlfile.Map) aqm.CoDel {
	return aqm.CoDel{Target: m.Get("target").PositiveDuration(), Interval: m.Get("interval").PositiveDuration()}
}

// decodeLimit tells packets, a time and bytes apart by the unit.
func decodeLimit(v yamlfile.Value, q *aqm.Config) {
	switch _, unit := splitBytes(v.Text()); {
	case !hasUnit(v):
		q.Limit = v.Count()
	case unit != 0:
		q.LimitBytes = int(min(yamlfile.Convert(v, ParseBytes), math.MaxInt32))
	case timeSyntax.MatchString(v.Word()):
		q.LimitTime = v.PositiveDuration()
	default:
		v.Fail("unknown unit; write packets as 100, a time as 100ms, or bytes as 300KB")
	}
}

var timeSyntax = regexp.MustCompile(`[0-9.] ?[nuµm]?s$`)

func formatLimit(q aqm.Config) string {
	switch {
	case q.LimitTime != 0:
		return q.LimitTime.String()
	case q.LimitBytes != 0:
		return strconv.Itoa(q.LimitBytes) + "B"
	default:
		return strconv.Itoa(q.Limit)
	}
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
