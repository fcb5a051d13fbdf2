# Two classes overload a link. Calls may wait 4 ms there, and bulk five times as long.

duration: 3s
warmup: 1s

classes:
  - {name: calls, dscp: [EF],      loss: 1, delay: 1}
  - {name: bulk,  dscp: [default], loss: 1, delay: 5}

hosts: [h1, h2]
routers: [r1]
links:
  - {from: h1, to: r1}
  - {from: r1, to: h2, rate: 4Mbit, queue: {discipline: deadline, deadline: {max_wait: 4ms}}}

flows:
  - {name: calls, from: h1, to: h2, class: calls, source: poisson, rate: 2Mbit}
  - {name: bulk,  from: h1, to: h2, class: bulk,  source: poisson, rate: 4Mbit}
