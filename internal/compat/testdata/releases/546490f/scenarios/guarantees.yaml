# BBR ignores light loss, so by the ratio alone it starves the worse classes. Here bronze
# has a floor, and a thin class of calls has bounds on its loss and its wait.

duration: 35s
warmup: 5s

classes:
  - {name: gold,   dscp: [AF11], loss: 1}
  - {name: silver, dscp: [AF12], loss: 2}
  - {name: bronze, dscp: [AF13], loss: 4, min_share: 20%}
  - {name: voice,  dscp: [EF],   loss: 1, max_loss: 1%, max_delay: 5ms}

hosts: [h1, h2]
routers: [r1, r2]
links:
  - {from: h1, to: r1}
  - {from: r1, to: r2, rate: 40Mbit, delay: 10ms, carrier: {type: shim, ethertype: 0x88B5}}
  - {from: r2, to: h2}

flows:
  - &stream {name: gold, from: h1, to: h2, class: gold, source: tcp, count: 4, congestion: bbr}
  - {<<: *stream, name: silver, class: silver}
  - {<<: *stream, name: bronze, class: bronze}
  - {name: voice, from: h1, to: h2, class: voice, source: poisson, rate: 800Kbit, size: 200}
