package settings

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
)

// An Overhead says what a line adds to each IP packet, in the words of tc-cake(8): a
// preset such as "ethernet" or "pppoe-ptm", or a number of bytes. "ether-vlan", "atm",
// "ptm" and "mpu" with a number may follow. With none, or "raw", a port's rate counts
// frames as the router sends them.
type Overhead string

// A Framing is a parsed Overhead.
type Framing struct {
	added   int // to an IP packet
	minimum int // to which a shorter result is padded
	cells   cells
}

type cells uint8

const (
	noCells cells = iota
	atm           // 48 bytes in each cell of 53
	ptm           // 64 bytes in each codeword of 65
)

var overheadPresets = map[string]Framing{
	"ethernet":        {added: 38, minimum: 84},
	"docsis":          {added: 18, minimum: 64},
	"pppoe-ptm":       {added: 30, cells: ptm},
	"bridged-ptm":     {added: 22, cells: ptm},
	"pppoa-vcmux":     {added: 10, cells: atm},
	"pppoa-llc":       {added: 14, cells: atm},
	"pppoe-vcmux":     {added: 32, cells: atm},
	"pppoe-llcsnap":   {added: 40, cells: atm},
	"bridged-vcmux":   {added: 24, cells: atm},
	"bridged-llcsnap": {added: 32, cells: atm},
	"ipoa-vcmux":      {added: 8, cells: atm},
	"ipoa-llcsnap":    {added: 16, cells: atm},
	"conservative":    {added: 48, cells: atm},
}

// FramingOf returns the framing of the port's line.
func FramingOf(p Port) (f Framing, err error) {
	const least, most, vlanTag = -64, 256, 4

	f.added = LinkHeader(p)
	words := strings.Fields(strings.ToLower(string(p.Overhead)))
	for i := 0; i < len(words); i++ {
		preset, isPreset := overheadPresets[words[i]]
		number, errNumber := strconv.Atoi(words[i])
		switch word := words[i]; {
		case i == 0 && word == "raw":
		case i == 0 && isPreset:
			f = preset
		case i == 0 && errNumber == nil && number >= least && number <= most:
			f.added = number
		case i == 0 && errNumber == nil:
			return f, fmt.Errorf("out of range; use %d to %d bytes", least, most)
		case word == "ether-vlan":
			f.added += vlanTag
		case word == "atm" || word == "ptm":
			f.cells = map[string]cells{"atm": atm, "ptm": ptm}[word]
		case word == "mpu" && i+1 < len(words):
			i++
			if f.minimum, err = strconv.Atoi(words[i]); err != nil || f.minimum < 0 || f.minimum > most {
				return f, errors.New(`"mpu" needs the least size of a packet; use 0 to 256 bytes`)
			}
		default:
			return f, fmt.Errorf("unknown word %q; start with a number of bytes or one of raw, %s, which ether-vlan, atm, ptm or mpu N may follow",
				word, strings.Join(slices.Sorted(maps.Keys(overheadPresets)), ", "))
		}
	}
	return f, nil
}

// Size returns the bytes that an IP packet, with its carrier, takes on the line.
func (f Framing) Size(packet int) int {
	n := max(packet+f.added, f.minimum, 1)
	switch f.cells {
	case atm:
		return (n + 47) / 48 * 53
	case ptm:
		return n + (n+63)/64
	default:
		return n
	}
}
