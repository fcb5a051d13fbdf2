# Long flows cross three bottlenecks, and at each they meet flows that cross only that one.
# The long ones lose more and get less, but their classes keep the ratio from end to end.

duration: 60s
warmup: 10s

classes:
  - {name: gold,   dscp: [AF11], loss: 1}
  - {name: silver, dscp: [AF12], loss: 2}
  - {name: bronze, dscp: [AF13], loss: 4}

hosts: [h1, h2, h3, h4]
routers: [r1, r2, r3, r4]
links:
  - {from: h1, to: r1}
  - {from: h2, to: r2}
  - {from: h3, to: r3}
  - {from: h4, to: r4}
  - &hop {from: r1, to: r2, rate: 20Mbit, delay: 5ms, carrier: {type: shim, ethertype: 0x88B5}}
  - {<<: *hop, from: r2, to: r3}
  - {<<: *hop, from: r3, to: r4}

flows:
  - &long {name: gold, from: h1, to: h4, class: gold, source: tcp, congestion: cubic, count: 4}
  - {<<: *long, name: silver, class: silver}
  - {<<: *long, name: bronze, class: bronze}
  - &short {name: cross1, from: h1, to: h2, class: silver, source: tcp, congestion: cubic, count: 2}
  - {<<: *short, name: cross2, from: h2, to: h3}
  - {<<: *short, name: cross3, from: h3, to: h4}
