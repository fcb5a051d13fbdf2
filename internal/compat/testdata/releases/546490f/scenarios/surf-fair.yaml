# Fair shares: eight flows offer 2.5 to 20 Mbit/s to a link of 40.

duration: 30s
warmup: 2s

classes:
  - {name: all, dscp: [default], loss: 1}

hosts: [h1, h2]
routers: [r1]
links:
  - {from: h1, to: r1}
  - {from: r1, to: h2, rate: 40Mbit, queue: {discipline: surf, limit: 200}}

flows:
  - {name: f1, from: h1, to: h2, class: all, source: poisson, rate: 2.5Mbit}
  - {name: f2, from: h1, to: h2, class: all, source: poisson, rate: 5Mbit}
  - {name: f3, from: h1, to: h2, class: all, source: poisson, rate: 7.5Mbit}
  - {name: f4, from: h1, to: h2, class: all, source: poisson, rate: 10Mbit}
  - {name: f5, from: h1, to: h2, class: all, source: poisson, rate: 12.5Mbit}
  - {name: f6, from: h1, to: h2, class: all, source: poisson, rate: 15Mbit}
  - {name: f7, from: h1, to: h2, class: all, source: poisson, rate: 17.5Mbit}
  - {name: f8, from: h1, to: h2, class: all, source: poisson, rate: 20Mbit}
