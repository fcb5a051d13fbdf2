# Utilities: the best use of a link of 40 Mbit/s gives these flows 12, 16 and 12.

duration: 30s
warmup: 2s

classes:
  - {name: a, dscp: [CS1], loss: 1, utility: [{rate: 8Mbit, slope: 10}, {rate: 8Mbit, slope: 4}, {rate: 8Mbit, slope: 1}]}
  - {name: b, dscp: [CS2], loss: 1, utility: [{rate: 4Mbit, slope: 8}, {rate: 12Mbit, slope: 5}, {rate: 8Mbit, slope: 2}]}
  - {name: c, dscp: [CS3], loss: 1, utility: [{rate: 12Mbit, slope: 6}, {rate: 12Mbit, slope: 3}]}

hosts: [h1, h2]
routers: [r1]
links:
  - {from: h1, to: r1}
  - {from: r1, to: h2, rate: 40Mbit, queue: {discipline: surf, limit: 200}}

flows:
  - {name: a, from: h1, to: h2, class: a, source: poisson, rate: 24Mbit}
  - {name: b, from: h1, to: h2, class: b, source: poisson, rate: 24Mbit}
  - {name: c, from: h1, to: h2, class: c, source: poisson, rate: 24Mbit}
