// Package config reads and writes a router's configuration file, which
// docs/configuration.md describes.
package config

import (
	"cmp"
	"errors"
	"math"
	"net"
	"slices"
	"strconv"
	"strings"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dscp"
	"github.com/prorata-router/prorata/internal/config/limit"
	"github.com/prorata-router/prorata/internal/config/settings"
	"github.com/prorata-router/prorata/internal/config/yamlfile"
)

const (
	// DefaultListen is where the metrics are served unless the file says otherwise.
	DefaultListen = "127.0.0.1:10950"

	// DefaultSocket is the control socket, for captures and changes of rate. It belongs to the network namespace.
	DefaultSocket = "@prorata/capture"

	// Off turns a service off, in place of its address or socket.
	Off = "off"
)

// These bound the lists in a file for which the router itself has no limit.
const (
	maxRoutes = 60_000 // more distinct routes than fit in a file
	maxItems  = 4096   // of any other list
)

// A Config is the contents of a file.
type Config struct {
	Router settings.Config
	Listen string
	Socket string
}

// Decode returns the configuration in a file, or a [*yamlfile.Error]. Warnings
// are left with the file.
func Decode(file *yamlfile.File) (Config, error) {
	if root := file.Root(); root.Has("flows") && !root.Has("ports") {
		root.Fail(`this looks like a scenario, not a router's configuration; give it to "prorata sim"`)
	}
	top := topOf(file)

	c := Config{Listen: DefaultListen}
	c.Router.Forwarding = cmp.Or(settings.Forwarding(top.Get("forwarding").Word()), settings.ForwardingAuto)
	c.Router.Classes = Classes(top.Get("classes"))
	ports := top.Get("ports").Required("[{name: eth0}, {name: eth1, rate: 40Mbit}]")
	for item := range ports.UpTo(limit.Ports, "ports") {
		c.Router.Ports = append(c.Router.Ports, decodePort(item))
	}

	for item := range top.Get("routes").UpTo(maxRoutes, "routes") {
		c.Router.Routes = append(c.Router.Routes, decodeRoute(item))
	}
	if surf := top.Get("surf").Map("flows"); surf.Present() {
		c.Router.LabelFlows = cmp.Or(surf.Get("flows").Count(), settings.DefaultLabelFlows)
	}

	microengines := top.Get("microengines").Map("layout", "busy_poll", "receivers", "workers", "cpus")
	c.Router.Layout = settings.Layout(microengines.Get("layout").Word())
	c.Router.BusyPoll = microengines.Get("busy_poll").Bool()
	c.Router.Receivers = microengines.Get("receivers").Count()
	c.Router.Workers = microengines.Get("workers").Count()
	for cpu := range microengines.Get("cpus").UpTo(maxItems, "CPUs") {
		c.Router.CPUs = append(c.Router.CPUs, cpu.Int(0, math.MaxInt))
	}

	if listen := top.Get("metrics").Map("listen").Get("listen"); listen.Present() {
		c.Listen = yamlfile.Convert(listen, parseListen)
	}

	c.Socket = cmp.Or(yamlfile.Convert(top.Get("capture").Map("socket").Get("socket"), parseSocket), DefaultSocket)

	if wrong, ok := errors.AsType[*aqm.ConfigError](c.Router.Validate()); ok {
		file.Fail(wrong.Setting, wrong.Problem)
	}
	if settings.Guarantees(c.Router) != nil && !slices.ContainsFunc(c.Router.Ports, func(p settings.Port) bool { return p.Rate != 0 || p.IngressRate != 0 }) {
		top.Get("classes").Warn("guarantees hold only on a port with a rate, and no port has one; add a rate just under the link's speed")
	}
	return c, file.Err()
}

func topOf(file *yamlfile.File) yamlfile.Map {
	return file.Root().Map("forwarding", "classes", "ports", "routes", "surf", "microengines", "metrics", "capture")
}

// Check is Decode, and also warns of the guarantees that cannot hold at the file's rates. A
// running router does without those warnings, since it has its own for the rates in force.
func Check(file *yamlfile.File) (Config, error) {
	c, err := Decode(file)
	if err != nil {
		return c, err
	}
	i := 0
	for item := range topOf(file).Get("ports").List() {
		for _, rate := range []aqm.Rate{c.Router.Ports[i].Rate, c.Router.Ports[i].IngressRate} {
			if rate != 0 {
				WarnOfRate(item, c.Router.Classes, rate)
			}
		}
		i++
	}
	return c, nil
}

// Classes decodes a list of classes.
func Classes(list yamlfile.Value) []settings.Class {
	var classes []settings.Class
	list.Required("[{name: gold, dscp: [EF], loss: 1}, {name: bronze, dscp: [default], loss: 4}]")
	for item := range list.UpTo(limit.Classes, "classes") {
		m := item.Map("name", "dscp", "loss", "delay", "weight", "utility", "max_loss", "max_delay", "min_share")
		class := settings.Class{
			Name:   m.Get("name").Required("gold").Text(),
			Loss:   m.Get("loss").Required("2").Positive(),
			Delay:  m.Get("delay").Positive(),
			Weight: m.Get("weight").Positive(),

			Guarantee: decodeGuarantee(m),
		}
		for item := range m.Get("utility").UpTo(maxItems, "pieces") {
			piece := item.Map("rate", "slope")
			class.Utility = append(class.Utility, aqm.Segment{
				Width: yamlfile.Convert(piece.Get("rate").Required("2Mbit"), aqm.ParseRate),
				Slope: piece.Get("slope").Required("10").Positive(),
			})
		}
		codepoints := m.Get("dscp").Required("[AF11]")
		for item := range codepoints.UpTo(maxItems, "codepoints") {
			if item.Word() == "default" {
				class.Default = true
				continue
			}
			codepoints.Renumber(item, len(class.DSCP))
			class.DSCP = append(class.DSCP, yamlfile.Convert(item, dscp.Parse))
		}
		classes = append(classes, class)
	}
	return classes
}

func parseListen(text string) (string, error) {
	if strings.EqualFold(text, Off) {
		return Off, nil
	}
	host, port, err := net.SplitHostPort(text)
	if err == nil {
		_, err = strconv.ParseUint(port, 10, 16)
	}
	if err != nil || strings.ContainsAny(host, " \t/") {
		return "", errors.New("use an address and a port, such as " + DefaultListen + ", or off")
	}
	return text, nil
}

func parseSocket(text string) (string, error) {
	const longest = 107 // the size of sun_path, without its final NUL
	switch {
	case strings.EqualFold(text, Off):
		return Off, nil
	case len(text) > longest || !strings.ContainsAny(text[:1], "/@"):
		return "", errors.New("use a short absolute path, a name that starts with @, or off")
	}
	return text, nil
}
