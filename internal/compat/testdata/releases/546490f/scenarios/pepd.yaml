# The PEPD paper's own model: Poisson arrivals, messages of 6 packets on average,
# and exponential service, which here comes from exponential sizes. The load is 1.6.

duration: 320s
warmup: 2s

classes:
  - {name: high, dscp: [AF11], loss: 1}
  - {name: low,  dscp: [AF13], loss: 2}

hosts: [h1, h2]
routers: [r1]
links:
  - {from: h1, to: r1}
  - {from: r1, to: h2, rate: 80Mbit, queue: {discipline: pepd, limit: 120, pepd: {low: 60, high: 80}}}

flows:
  - name: messages
    from: h1
    to: h2
    class: [high, low]
    shares: [0.5, 0.5]
    source: poisson
    rate: 128Mbit
    size: 1000
    sizes: exponential
    message: 6
    message_lengths: geometric
