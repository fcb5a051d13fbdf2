# Weighted shares: four flows offer 24 Mbit/s each to a link of 40.

duration: 30s
warmup: 2s

classes:
  - {name: w1, dscp: [CS1], loss: 1, weight: 1}
  - {name: w2, dscp: [CS2], loss: 1, weight: 2}
  - {name: w3, dscp: [CS3], loss: 1, weight: 3}
  - {name: w4, dscp: [CS4], loss: 1, weight: 4}

hosts: [h1, h2]
routers: [r1]
links:
  - {from: h1, to: r1}
  - {from: r1, to: h2, rate: 40Mbit, queue: {discipline: surf, limit: 200}}

flows:
  - {name: w1, from: h1, to: h2, class: w1, source: poisson, rate: 24Mbit}
  - {name: w2, from: h1, to: h2, class: w2, source: poisson, rate: 24Mbit}
  - {name: w3, from: h1, to: h2, class: w3, source: poisson, rate: 24Mbit}
  - {name: w4, from: h1, to: h2, class: w4, source: poisson, rate: 24Mbit}
