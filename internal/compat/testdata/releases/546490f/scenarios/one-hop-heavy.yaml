# Set-up B: 60 Mbit/s into one link of 40, which is past the end of RED's curve.

duration: 102s
warmup: 2s
window: 2s

classes:
  - {name: gold,   dscp: [AF11], loss: 1}
  - {name: silver, dscp: [AF12], loss: 2}
  - {name: bronze, dscp: [AF13], loss: 4}

hosts: [h1, h2]
routers: [r1]
links:
  - {from: h1, to: r1}
  - {from: r1, to: h2, rate: 40Mbit, delay: 5ms, queue: {limit: 100, red: {min: 5, max: 80, probability: 0.2924}}}

flows:
  - {name: gold,   from: h1, to: h2, class: gold,   source: onoff, count: 100, rate: 20Mbit}
  - {name: silver, from: h1, to: h2, class: silver, source: onoff, count: 100, rate: 20Mbit}
  - {name: bronze, from: h1, to: h2, class: bronze, source: onoff, count: 100, rate: 20Mbit}
