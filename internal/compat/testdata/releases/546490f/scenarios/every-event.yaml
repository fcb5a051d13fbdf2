# A scenario with each kind of TCP, a change of rate and an outage, so that its results have every key.

duration: 2s

classes:
  - {name: gold,   dscp: [AF11],    loss: 1}
  - {name: bronze, dscp: [default], loss: 4}

hosts: [h1, h2]
routers: [r1]
links:
  - {from: h1, to: r1}
  - {from: r1, to: h2, rate: 10Mbit, delay: 5ms, queue: {ecn: true}}

events:
  - {at: 500ms, from: r1, to: h2, rate: 5Mbit}
  - {at: 800ms, from: r1, to: h2, down: true}
  - {at: 900ms, from: r1, to: h2, down: false}

flows:
  - {name: reno,   from: h1, to: h2, class: gold,   source: tcp, congestion: reno, bytes: 20KB, count: 2}
  - {name: cubic,  from: h1, to: h2, class: bronze, source: tcp, congestion: cubic, rate: 4Mbit}
  - {name: bbr,    from: h1, to: h2, class: bronze, source: tcp, congestion: bbr}
  - {name: prague, from: h1, to: h2, class: gold,   source: tcp, congestion: prague, ecn: true}
