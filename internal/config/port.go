package config

import (
	"math"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/carrier"
	"github.com/prorata-router/prorata/internal/config/limit"
	"github.com/prorata-router/prorata/internal/config/settings"
	"github.com/prorata-router/prorata/internal/config/yamlfile"
)

func decodePort(item yamlfile.Value) settings.Port {
	m := item.Map("name", "io", "ring", "optional", "rate", "ingress_rate", "wash", "overhead", "delay", "jitter", "loss", "loss_burst", "transmission_time", "carrier", "queue", "rules")
	name := m.Get("name").Required("eth0").Text()

	p := decodeLink(m, yamlfile.Convert(m.Get("ingress_rate"), aqm.ParseRate))
	WarnOfUnused(m.Get("queue"), p.Queue)
	p.Name, p.IO, p.Ring = name, settings.IO(m.Get("io").Word()), m.Get("ring").Count()
	p.Optional, p.Overhead = m.Get("optional").Bool(), settings.Overhead(m.Get("overhead").Text())
	p.TransmissionTime, p.Wash = m.Get("transmission_time").Bool(), m.Get("wash").Bool()
	if burst := m.Get("loss_burst"); burst.Present() && p.Loss == 0 {
		burst.Warn("has no effect without a loss; add one, or remove it")
	}
	p.Rules = decodeRules(m.Get("rules"))
	return p
}

// Link decodes the keys that a port shares with a scenario's link.
func Link(m yamlfile.Map) settings.Port { return decodeLink(m, 0) }

func decodeLink(m yamlfile.Map, ingressRate aqm.Rate) settings.Port {
	p := settings.Port{
		IngressRate: ingressRate,
		Rate:        yamlfile.Convert(m.Get("rate"), aqm.ParseRate),
		Delay:       m.Get("delay").Duration(),
		Jitter:      m.Get("jitter").Duration(),
		Loss:        Share(m.Get("loss")),
		LossBurst:   m.Get("loss_burst").Positive(),
		Carrier:     decodeCarrier(m.Get("carrier")),
	}
	decodeQueue(m.Get("queue"), &p)
	if queue := m.Get("queue"); queue.Present() && p.Rate == 0 && p.IngressRate == 0 {
		queue.Warn("a queue without a rate hardly ever fills, so packets will be lost elsewhere, blind to class; " +
			"add a rate just under the link's speed")
	}
	return p
}

func decodeCarrier(v yamlfile.Value) carrier.Carrier {
	if !v.Present() {
		return carrier.Carrier{}
	}
	m := v.Map("type", "ethertype", "ipv4", "ipv6")
	c := carrier.Carrier{Type: carrier.Type(m.Get("type").Required("shim").Word())}

	// There are no defaults: RFC 4727 forbids them for experimental numbers.
	switch c.Type {
	case carrier.Shim:
		v.Map("type", "ethertype")
		c.EtherType = hdr.EtherType(m.Get("ethertype").Required("0x88B5").Int(0, math.MaxUint16))
		if protocol, known := limit.KnownEtherTypes[uint16(c.EtherType)]; known {
			m.Get("ethertype").Warn("other stations will take the shim for %s; 0x88B5 is set aside for experiments", protocol)
		}
	case carrier.Option:
		v.Map("type", "ipv4", "ipv6")
		c.Option.IPv4 = uint8(m.Get("ipv4").Required("222").Int(0, math.MaxUint8))
		c.Option.IPv6 = uint8(m.Get("ipv6").Required("0x3E").Int(0, math.MaxUint8))
	case carrier.DSCP:
		v.Map("type")
	case carrier.None:
	}
	return c
}
