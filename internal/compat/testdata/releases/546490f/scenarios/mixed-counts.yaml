# Bronze that has crossed one congested link meets fresh bronze on the second
# (the EPLD paper, section 5.3.2). The two bronze flows add up to 25 Mbit/s.

duration: 202s
warmup: 2s

classes:
  - {name: gold,   dscp: [AF11], loss: 1}
  - {name: silver, dscp: [AF12], loss: 2}
  - {name: bronze, dscp: [AF13], loss: 4}

hosts: [h1, h2, h3]
routers: [r1, r2]
links:
  - {from: h1, to: r1}
  - {from: h2, to: r2}
  - {from: r1, to: r2, rate: 40.96Mbit, delay: 5ms, queue: &paper {limit: 100, red: {min: 5, max: 80, probability: 0.2924}},
     carrier: {type: shim, ethertype: 0x88B5}}
  - {from: r2, to: h3, rate: 40Mbit, delay: 5ms, queue: *paper}

flows:
  - {name: gold,   from: h1, to: h3, class: gold,   source: onoff, count: 10, rate: 11Mbit}
  - {name: silver, from: h1, to: h3, class: silver, source: onoff, count: 10, rate: 11Mbit}
  - {name: bronze, from: h1, to: h3, class: bronze, source: onoff, count: 10, rate: 22Mbit}
  - {name: fresh,  from: h2, to: h3, class: bronze, source: onoff, count: 10, rate: 3Mbit}
