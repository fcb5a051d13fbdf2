# h1 is on eth1, and r2 on eth2. eth0 is containerlab's management network.

# The NAT rules that Docker puts in a container are for its DNS, not for transit packets.
forwarding: prorata

classes:
  - {name: gold,   dscp: [AF11, EF],      loss: 1}
  - {name: silver, dscp: [AF12],          loss: 2}
  - {name: bronze, dscp: [AF13, default], loss: 4}

ports:
  - name: eth1
  - name: eth2
    rate: 40Mbit
    carrier: {type: shim, ethertype: 0x88B5}

metrics:
  listen: 0.0.0.0:10950
