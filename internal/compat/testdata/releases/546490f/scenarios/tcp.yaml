# Four TCP streams of iperf3 in each class share a link of 40 Mbit/s, with a round
# trip of 20 ms. The simulator models them. For ECN, add --set 'flows.*.ecn=true'.

duration: 35s
warmup: 5s

classes:
  - {name: gold,   dscp: [AF11], loss: 1}
  - {name: silver, dscp: [AF12], loss: 2}
  - {name: bronze, dscp: [AF13], loss: 4}

hosts: [h1, h2]
routers: [r1, r2]
links:
  - {from: h1, to: r1}
  - {from: r1, to: r2, rate: 40Mbit, delay: 10ms, queue: {ecn: true}, carrier: {type: shim, ethertype: 0x88B5}}
  - {from: r2, to: h2}

flows:
  - &stream {name: gold, from: h1, to: h2, class: gold, source: iperf3-tcp, count: 4, congestion: cubic, ecn: false}
  - {<<: *stream, name: silver, class: silver}
  - {<<: *stream, name: bronze, class: bronze}
