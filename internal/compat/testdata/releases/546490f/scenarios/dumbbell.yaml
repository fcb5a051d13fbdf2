# Three senders, one in each class, share one bottleneck with four CUBIC connections each.
# A class that loses four times as much gets a little under half the throughput.
# Try --sweep 'flows.*.congestion=reno,cubic,bbr'.

duration: 60s
warmup: 10s

classes:
  - {name: gold,   dscp: [AF11], loss: 1}
  - {name: silver, dscp: [AF12], loss: 2}
  - {name: bronze, dscp: [AF13], loss: 4}

hosts: [a1, a2, a3, b1, b2, b3]
routers: [left, right]
links:
  - {from: a1, to: left}
  - {from: a2, to: left}
  - {from: a3, to: left}
  - {from: left, to: right, rate: 20Mbit, delay: 15ms}
  - {from: right, to: b1}
  - {from: right, to: b2}
  - {from: right, to: b3}

flows:
  - &download {name: gold, from: a1, to: b1, class: gold, source: tcp, congestion: cubic, count: 4}
  - {<<: *download, name: silver, from: a2, to: b2, class: silver}
  - {<<: *download, name: bronze, from: a3, to: b3, class: bronze}
