# Eight classes trade loss for delay: c1 waits least and loses most.
# The link takes 10,000 packets a second, and the load is 1.05.

duration: 102s
warmup: 2s
window: 1s

classes:
  - {name: c1, dscp: [CS0], delay: 1, loss: 8}
  - {name: c2, dscp: [CS1], delay: 2, loss: 7}
  - {name: c3, dscp: [CS2], delay: 3, loss: 6}
  - {name: c4, dscp: [CS3], delay: 4, loss: 5}
  - {name: c5, dscp: [CS4], delay: 5, loss: 4}
  - {name: c6, dscp: [CS5], delay: 6, loss: 3}
  - {name: c7, dscp: [CS6], delay: 7, loss: 2}
  - {name: c8, dscp: [CS7], delay: 8, loss: 1}

hosts: [h1, h2]
routers: [r1]
links:
  - {from: h1, to: r1}
  - from: r1
    to: h2
    rate: 40Mbit
    queue: {discipline: eds, limit: 300, red: {min: 5, max: 300, probability: 0.25}}

flows:
  - &bursts {name: c1, class: c1, from: h1, to: h2, source: pareto, shape: 1.5, burst: 5ms, idle: 5ms, rate: 5.25Mbit}
  - {<<: *bursts, name: c2, class: c2}
  - {<<: *bursts, name: c3, class: c3}
  - {<<: *bursts, name: c4, class: c4}
  - {<<: *bursts, name: c5, class: c5}
  - {<<: *bursts, name: c6, class: c6}
  - {<<: *bursts, name: c7, class: c7}
  - {<<: *bursts, name: c8, class: c8}
