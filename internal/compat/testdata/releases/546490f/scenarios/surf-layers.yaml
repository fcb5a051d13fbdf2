# Priorities within a flow: a video of three layers gets its fair 10 Mbit/s of 12,
# and only the last layer loses.

duration: 30s
warmup: 2s

classes:
  - {name: base,   dscp: [AF41], loss: 1}
  - {name: middle, dscp: [AF42], loss: 2}
  - {name: top,    dscp: [AF43], loss: 3}
  - {name: bulk,   dscp: [default], loss: 4}

hosts: [h1, h2]
routers: [r1]
links:
  - {from: h1, to: r1}
  - {from: r1, to: h2, rate: 40Mbit, queue: {discipline: surf, limit: 200}}

flows:
  - {name: video, from: h1, to: h2, class: [base, middle, top], source: poisson, rate: 12Mbit}
  - {name: bulk1, from: h1, to: h2, class: bulk, source: poisson, rate: 20Mbit}
  - {name: bulk2, from: h1, to: h2, class: bulk, source: poisson, rate: 20Mbit}
  - {name: bulk3, from: h1, to: h2, class: bulk, source: poisson, rate: 20Mbit}
