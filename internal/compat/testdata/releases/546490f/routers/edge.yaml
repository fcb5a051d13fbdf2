# An edge router: hosts on eth0, and the next router on eth1.

classes:
  - {name: gold,   dscp: [AF11, EF],      loss: 1}
  - {name: silver, dscp: [AF12],          loss: 2}
  - {name: bronze, dscp: [AF13, default], loss: 4}

ports:
  - name: eth0                # no carrier, so an edge; no rate, so not shaped
  - name: eth1
    rate: 40Mbit
    carrier: {type: shim, ethertype: 0x88B5}
