# The overload, with an idle class that has every guarantee, for the status and the metrics of a lab.

duration: 1s

classes:
  - {name: gold,   dscp: [AF11], loss: 1}
  - {name: bronze, dscp: [AF13], loss: 2}
  - {name: voice,  dscp: [EF],   loss: 2, max_loss: 1%, max_delay: 50ms, min_share: 5%}

hosts: [h1, h2]
routers: [r1, r2]
links:
  - {from: h1, to: r1}
  - {from: r1, to: r2, rate: 2Mbit}
  - {from: r2, to: h2, rate: 1500Kbit}

flows:
  - {name: gold,   from: h1, to: h2, class: gold,   source: poisson, rate: 2Mbit, size: 200}
  - {name: bronze, from: h1, to: h2, class: bronze, source: poisson, rate: 2Mbit, size: 200}
