package settings

import "testing"

func TestOverheadGivesThePacketsSizeOnTheLine(t *testing.T) {
	for overhead, want := range map[Overhead][2]int{ // for IP packets of 40 and 1500 bytes
		"":                      {54, 1514},
		"raw":                   {54, 1514},
		"ethernet":              {84, 1538},
		"Ethernet ether-vlan":   {84, 1542},
		"docsis":                {64, 1518},
		"pppoe-ptm":             {72, 1554},
		"pppoa-vcmux":           {2 * 53, 32 * 53},
		"conservative":          {2 * 53, 33 * 53},
		"-4":                    {36, 1496},
		"8 atm":                 {53, 32 * 53},
		"20 ether-vlan mpu 100": {100, 1524},
	} {
		line, err := FramingOf(Port{Overhead: overhead})
		if got := [2]int{line.Size(40), line.Size(1500)}; err != nil || got != want {
			t.Errorf("%q: sizes %v, want %v; %v", overhead, got, want, err)
		}
	}
	for _, overhead := range []Overhead{"fibre", "257", "-65", "atm ethernet", "ethernet mpu", "ethernet mpu -1", "18 18"} {
		if _, err := FramingOf((Port{Overhead: overhead})); err == nil {
			t.Errorf("%q is accepted", overhead)
		}
	}
}
