# A scenario with the settings of links and events whose results follow from the seed alone.

duration: 1s

classes:
  - {name: gold,   dscp: [AF11],    loss: 1}
  - {name: bronze, dscp: [default], loss: 4}

hosts: [h1, h2]
routers: [r1, r2, r3]
links:
  - {from: h1, to: r1}
  - {from: r1, to: r2, rate: 4Mbit, delay: 5ms, jitter: 1ms, loss: 2%, loss_burst: 2, queue: {limit: 40ms}}
  - {from: r2, to: r1, rate: 1Mbit, delay: 9ms, queue: {limit: 20KB}}
  - {from: r1, to: r3, rate: 3Mbit, cost: 2}
  - {from: r3, to: r2}
  - {from: r2, to: h2}

events:
  - {at: 300ms, from: r1, to: r2, delay: 8ms, jitter: 2ms, loss: 1%}
  - {at: 600ms, from: r1, to: r2, down: true}
  - {at: 800ms, from: r1, to: r2, down: false}

flows:
  - {name: there, from: h1, to: h2, class: bronze, rate: 5Mbit, source: poisson}
  - {name: back,  from: h2, to: h1, class: bronze, rate: 500Kbit}
  - {name: ping,  from: h1, to: h2, class: gold, source: ping, interval: 20ms}
