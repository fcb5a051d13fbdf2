# CUBIC in three classes crosses nine congested hops, and at each meets CUBIC that crosses only
# that one. Try --sweep discipline=epld-path,epld,wred.

duration: 300s
warmup: 20s

classes:
  - {name: gold,   dscp: [AF11], loss: 1}
  - {name: silver, dscp: [AF12], loss: 2}
  - {name: bronze, dscp: [AF13], loss: 4}

hosts: [h1, h2, h3, h4, h5, h6, h7, h8, h9, h10]
routers: [r1, r2, r3, r4, r5, r6, r7, r8, r9, r10]
links:
  - {from: h1, to: r1}
  - {from: h2, to: r2}
  - {from: h3, to: r3}
  - {from: h4, to: r4}
  - {from: h5, to: r5}
  - {from: h6, to: r6}
  - {from: h7, to: r7}
  - {from: h8, to: r8}
  - {from: h9, to: r9}
  - {from: h10, to: r10}
  - &hop {from: r1, to: r2, rate: 10Mbit, delay: 2ms, carrier: {type: shim, ethertype: 0x88B5}}
  - {<<: *hop, from: r2, to: r3}
  - {<<: *hop, from: r3, to: r4}
  - {<<: *hop, from: r4, to: r5}
  - {<<: *hop, from: r5, to: r6}
  - {<<: *hop, from: r6, to: r7}
  - {<<: *hop, from: r7, to: r8}
  - {<<: *hop, from: r8, to: r9}
  - {<<: *hop, from: r9, to: r10}

flows:
  - &long {name: gold, from: h1, to: h10, class: gold, source: tcp, congestion: cubic, count: 10}
  - {<<: *long, name: silver, class: silver}
  - {<<: *long, name: bronze, class: bronze}
  - &cross {name: cross1, from: h1, to: h2, class: gold, source: tcp, congestion: cubic, count: 2}
  - {<<: *cross, name: cross2, from: h2, to: h3, class: silver}
  - {<<: *cross, name: cross3, from: h3, to: h4, class: bronze}
  - {<<: *cross, name: cross4, from: h4, to: h5, class: gold}
  - {<<: *cross, name: cross5, from: h5, to: h6, class: silver}
  - {<<: *cross, name: cross6, from: h6, to: h7, class: bronze}
  - {<<: *cross, name: cross7, from: h7, to: h8, class: gold}
  - {<<: *cross, name: cross8, from: h8, to: h9, class: silver}
  - {<<: *cross, name: cross9, from: h9, to: h10, class: bronze}
