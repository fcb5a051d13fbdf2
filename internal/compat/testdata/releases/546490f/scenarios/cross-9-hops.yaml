# Set-up G: 3 Mbit/s crosses 9 links of 40, and meets 39 Mbit/s of cross traffic on each.
# The links are 2.4% faster, to carry the shim's 12 bytes on each 500.

duration: 202s
warmup: 2s

classes:
  - {name: gold,   dscp: [AF11], loss: 1}
  - {name: silver, dscp: [AF12], loss: 2}
  - {name: bronze, dscp: [AF13], loss: 4}

hosts: [h1, h2, h3, h4, h5, h6, h7, h8, h9, h10]
routers: [r1, r2, r3, r4, r5, r6, r7, r8, r9, r10]
links:
  - &core
    from: r1
    to: r2
    rate: 40.96Mbit
    delay: 5ms
    carrier: {type: shim, ethertype: 0x88B5}
    queue: {limit: 100, red: {min: 5, max: 80, probability: 0.2924}}
  - {<<: *core, from: r2, to: r3}
  - {<<: *core, from: r3, to: r4}
  - {<<: *core, from: r4, to: r5}
  - {<<: *core, from: r5, to: r6}
  - {<<: *core, from: r6, to: r7}
  - {<<: *core, from: r7, to: r8}
  - {<<: *core, from: r8, to: r9}
  - {<<: *core, from: r9, to: r10}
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

flows:
  - {name: gold,   from: h1, to: h10, class: gold,   source: onoff, count: 1, rate: 1Mbit}
  - {name: silver, from: h1, to: h10, class: silver, source: onoff, count: 1, rate: 1Mbit}
  - {name: bronze, from: h1, to: h10, class: bronze, source: onoff, count: 1, rate: 1Mbit}
  - &cross {name: cross1, from: h1, to: h2, class: [gold, silver, bronze], source: onoff, count: 30, rate: 39Mbit}
  - {<<: *cross, name: cross2, from: h2, to: h3}
  - {<<: *cross, name: cross3, from: h3, to: h4}
  - {<<: *cross, name: cross4, from: h4, to: h5}
  - {<<: *cross, name: cross5, from: h5, to: h6}
  - {<<: *cross, name: cross6, from: h6, to: h7}
  - {<<: *cross, name: cross7, from: h7, to: h8}
  - {<<: *cross, name: cross8, from: h8, to: h9}
  - {<<: *cross, name: cross9, from: h9, to: h10}
