package fib

import (
	"encoding/binary"
	"math/rand/v2"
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

func TestFlatTrieAgreesWithTheTable(t *testing.T) {
	// With few values for each byte, prefixes nest and touch.
	anyAddress := rapid.Custom(func(t *rapid.T) uint32 {
		return binary.BigEndian.Uint32(rapid.SliceOfN(rapid.SampledFrom([]byte{0, 1, 127, 128, 255}), 4, 4).Draw(t, "bytes"))
	})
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

func TestScatteredHostRoutesTakeBoundedMemory(t *testing.T) {
	random, table := rand.New(rand.NewPCG(1, 2)), &Table{Routes: new(bart.Table[*Route])}
	table.Routes.Insert(netip.MustParsePrefix("0.0.0.0/0"), &Route{Kind: Forward})
	var hosts []uint32
	for range 3 * maxHostNodes {
		hosts = append(hosts, 10<<24|random.Uint32()>>8)
		table.Routes.Insert(netip.PrefixFrom(address(hosts[len(hosts)-1]), 32), &Route{Kind: Local})
	}
	table.Index()

	for _, host := range hosts {
		agrees(t, table, host, host+1)
	}
	if nodes := len(table.ipv4.nodes); nodes > 256+maxHostNodes || len(table.Local) != table.Routes.Size()-1 {
		t.Errorf("%d nodes, and %d local routes", nodes, len(table.Local))
	}
}
