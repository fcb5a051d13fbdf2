# Flows of one class share a bottleneck, with round trips of 10, 40 and 160 ms. Under Reno
# the nearest gets the most. Try --sweep 'flows.*.congestion=reno,cubic,bbr'.

duration: 120s
warmup: 10s

classes:
  - {name: all, dscp: [default], loss: 1}

hosts: [near, middle, far, client]
routers: [r]
links:
  - {from: near, to: r, delay: 4ms}
  - {from: middle, to: r, delay: 19ms}
  - {from: far, to: r, delay: 79ms}
  - {from: r, to: client, rate: 20Mbit, delay: 1ms}

flows:
  - &download {name: near, from: near, to: client, class: all, source: tcp, congestion: reno, count: 2}
  - {<<: *download, name: middle, from: middle}
  - {<<: *download, name: far, from: far}
