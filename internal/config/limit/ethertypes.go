package limit

// KnownEtherTypes names the protocols besides IP that Linux or its usual daemons use. A
// frame with one of these types is never taken for a neighbour's shim, and a shim that is
// configured with one gets a warning.
var KnownEtherTypes = map[uint16]string{
	0x0806: "ARP", 0x8100: "VLAN", 0x88A8: "VLAN", 0x8847: "MPLS", 0x8848: "MPLS", 0x8863: "PPPoE", 0x8864: "PPPoE",
	0x8809: "LACP", 0x888E: "802.1X", 0x88CC: "LLDP", 0x88E5: "MACsec", 0x88F7: "PTP", 0x4305: "B.A.T.M.A.N.",
}
