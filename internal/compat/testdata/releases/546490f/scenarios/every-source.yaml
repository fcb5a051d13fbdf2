# A scenario with the settings of flows and links that the examples leave out.

duration: 1s
window: 100ms

classes:
  - {name: gold,   dscp: [AF11],    loss: 1}
  - {name: bronze, dscp: [default], loss: 4}

hosts: [h1, h2]
routers: [r1, r2, r3]
links:
  - {from: h1, to: r1}
  - {from: r1, to: r2, rate: 10Mbit, delay: 3ms, carrier: {type: option, ipv4: 222, ipv6: 0x3E}}
  - {from: r2, to: r3, rate: 8Mbit, carrier: {type: dscp}, queue: {limit: 50, ecn: true}}
  - {from: r3, to: h2}

flows:
  - {from: h1, to: h2, class: gold, rate: 2Mbit}
  - {from: h1, to: h2, class: gold, rate: 2Mbit, source: poisson, start: 200ms, stop: 700ms, ecn: true}
  - {from: h1, to: h2, class: bronze, rate: 2Mbit, source: onoff, count: 3, burst: 2ms, idle: 5ms}
  - {from: h1, to: h2, class: bronze, rate: 2Mbit, source: pareto, shape: 1.9, size: 300, sizes: exponential}
  - {from: h1, to: h2, class: [gold, bronze], shares: [1, 3], rate: 4Mbit, message: 4, message_lengths: geometric}
