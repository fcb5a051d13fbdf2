# Set-up F: 4.5 Mbit/s crosses 5 links of 40, and meets 39 Mbit/s of cross traffic on each.
# The links are 2.4% faster, to carry the shim's 12 bytes on each 500.

duration: 202s
warmup: 2s

classes:
  - {name: gold,   dscp: [AF11], loss: 1}
  - {name: silver, dscp: [AF12], loss: 2}
  - {name: bronze, dscp: [AF13], loss: 4}

hosts: [h1, h2, h3, h4, h5, h6]
routers: [r1, r2, r3, r4, r5, r6]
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
  - {from: h1, to: r1}
  - {from: h2, to: r2}
  - {from: h3, to: r3}
  - {from: h4, to: r4}
  - {from: h5, to: r5}
  - {from: h6, to: r6}

flows:
  - {name: gold,   from: h1, to: h6, class: gold,   source: onoff, count: 1, rate: 1.5Mbit}
  - {name: silver, from: h1, to: h6, class: silver, source: onoff, count: 1, rate: 1.5Mbit}
  - {name: bronze, from: h1, to: h6, class: bronze, source: onoff, count: 1, rate: 1.5Mbit}
  - &cross {name: cross1, from: h1, to: h2, class: [gold, silver, bronze], source: onoff, count: 30, rate: 39Mbit}
  - {<<: *cross, name: cross2, from: h2, to: h3}
  - {<<: *cross, name: cross3, from: h3, to: h4}
  - {<<: *cross, name: cross4, from: h4, to: h5}
  - {<<: *cross, name: cross5, from: h5, to: h6}
