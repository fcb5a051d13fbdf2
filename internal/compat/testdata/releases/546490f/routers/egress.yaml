# The far end of edge.yaml: the previous router on eth0, and hosts behind a
# slower link on eth1.

classes:
  - {name: gold,   dscp: [AF11, EF],      loss: 1}
  - {name: silver, dscp: [AF12],          loss: 2}
  - {name: bronze, dscp: [AF13, default], loss: 4}

ports:
  - name: eth0
    carrier: {type: shim, ethertype: 0x88B5}
  - name: eth1
    rate: 30Mbit
