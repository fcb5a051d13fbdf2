package fib

import (
	"encoding/binary"
	"net/netip"
	"testing"

	"github.com/gaissmai/bart"
	"pgregory.net/rapid"

	"github.com/prorata-router/prorata/hdr"
)

func address(n uint32) netip.Addr {
	return netip.AddrFrom4([4]byte(binary.BigEndian.AppendUint32(nil, n)))
}

// agrees compares the flat trie with the table that it was made from.
func agrees(t rapid.TB, table *Table, to, from uint32) {
	t.Helper()
	ip := make(hdr.IP, destination4+4)
	ip[0] = 0x45
	binary.BigEndian.PutUint32(ip[source4:], from)
	binary.BigEndian.PutUint32(ip[destination4:], to)
	if table.To(ip) != table.Lookup(address(to)) || table.From(ip) != table.Lookup(address(from)) {
		t.Fatalf("the tables differ on %v or %v", address(to), address(from))
	}
	if source := address(from); !source.IsLoopback() && table.FromLocal(ip) != (table.Lookup(source).Kind == Local) {
		t.Fatalf("FromLocal is wrong about %v", source)
	}
}

// With few values for each byte, prefixes nest and touch.
var anyAddress = rapid.Custom(func(t *rapid.T) uint32 {
	return binary.BigEndian.Uint32(rapid.SliceOfN(rapid.SampledFrom([]byte{0, 1, 127, 128, 255}), 4, 4).Draw(t, "bytes"))
})

func TestFlatTrieAgreesWithTheTable(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		table := &Table{Routes: new(bart.Table[*Route])}
		starts := rapid.SliceOfN(anyAddress, 0, 40).Draw(t, "starts")
		for _, start := range starts {
			kind := rapid.SampledFrom([]Kind{Forward, Forward, Forward, Local}).Draw(t, "kind")
			table.Routes.Insert(netip.PrefixFrom(address(start), rapid.IntRange(0, 32).Draw(t, "bits")), &Route{Kind: kind})
		}
		table.Index()
		for _, start := range starts {
			for bit := range 32 {
				agrees(t, table, start, start^1<<bit)
			}
		}
		agrees(t, table, anyAddress.Draw(t, "to"), 0)
	})
}

func TestChangesOneByOneGiveTheSameTableAndLeaveOlderOnesAlone(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		table := &Table{Routes: new(bart.Table[*Route])}
		table.Index()
		var history []Table
		var starts []uint32
		for range rapid.IntRange(1, 30).Draw(t, "changes") {
			starts = append(starts, anyAddress.Draw(t, "start"))
			prefix := netip.PrefixFrom(address(starts[len(starts)-1]), rapid.SampledFrom([]int{0, 7, 8, 15, 16, 17, 24, 25, 32}).Draw(t, "bits"))
			table.Set(prefix.Masked(), rapid.SampledFrom([]*Route{nil, {Kind: Forward}, {Kind: Local}}).Draw(t, "route"))
			history = append(history, *table)
		}
		for _, then := range history {
			for _, start := range starts {
				agrees(t, &then, start, start^1)
				agrees(t, &then, start^1<<8, start^1<<16)
			}
		}
	})
}

func TestRoutesThatHaveGoneAreNotKeptForEver(t *testing.T) {
	table := &Table{Routes: new(bart.Table[*Route])}
	table.Index()
	for range 2 * spareRoutes {
		table.Set(netip.MustParsePrefix("198.19.0.0/24"), &Route{Kind: Forward})
	}
	agrees(t, table, 198<<24|19<<16, 0)
	if kept := len(table.ipv4.routes); kept > spareRoutes+10 {
		t.Errorf("%d routes are kept for one prefix", kept)
	}
}
