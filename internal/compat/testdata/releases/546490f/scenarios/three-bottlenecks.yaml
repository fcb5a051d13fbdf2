# Set-up D: 45 Mbit/s through links of 40, 35 and 30, with no cross traffic.
# Links with a shim are 2.4% faster, to carry its 12 bytes on each 500.

duration: 102s
warmup: 2s
window: 2s

classes:
  - {name: gold,   dscp: [AF11], loss: 1}
  - {name: silver, dscp: [AF12], loss: 2}
  - {name: bronze, dscp: [AF13], loss: 4}

hosts: [h1, h2]
routers: [r1, r2, r3]
links:
  - {from: h1, to: r1}
  - {from: r1, to: r2, rate: 40.96Mbit, delay: 5ms, queue: &paper {limit: 100, red: {min: 5, max: 80, probability: 0.2924}},
     carrier: &shim {type: shim, ethertype: 0x88B5}}
  - {from: r2, to: r3, rate: 35.84Mbit, delay: 5ms, queue: *paper, carrier: *shim}
  - {from: r3, to: h2, rate: 30Mbit,    delay: 5ms, queue: *paper}

flows:
  - {name: gold,   from: h1, to: h2, class: gold,   source: onoff, count: 100, rate: 15Mbit}
  - {name: silver, from: h1, to: h2, class: silver, source: onoff, count: 100, rate: 15Mbit}
  - {name: bronze, from: h1, to: h2, class: bronze, source: onoff, count: 100, rate: 15Mbit}
