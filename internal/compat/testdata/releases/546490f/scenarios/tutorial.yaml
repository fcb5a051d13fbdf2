# The tutorial's lab: three flows of iperf3 offer 42 Mbit/s to links of 40 and 30.

duration: 22s
warmup: 2s

classes:
  - {name: gold,   dscp: [AF11], loss: 1}
  - {name: silver, dscp: [AF12], loss: 2}
  - {name: bronze, dscp: [AF13], loss: 4}

hosts: [h1, h2]
routers: [r1, r2, r3]
links:
  - {from: h1, to: r1}
  - {from: r1, to: r2, rate: 40Mbit, delay: 2ms, carrier: &shim {type: shim, ethertype: 0x88B5}}
  - {from: r2, to: r3, rate: 30Mbit, delay: 2ms, carrier: *shim}
  - {from: r3, to: h2}

flows:
  - &udp {name: gold, from: h1, to: h2, class: gold, source: iperf3-udp, rate: 14Mbit, size: 1000}
  - {<<: *udp, name: silver, class: silver}
  - {<<: *udp, name: bronze, class: bronze}
