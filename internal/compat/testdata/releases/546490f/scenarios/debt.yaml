# Packet shortage: the class that should lose most sends least, in rare bursts.
# The link takes 10,000 packets a second, and the load is 1.1.
# The paper gives the shortest periods; a Pareto mean of shape 1.2 is six times that.

duration: 200s
window: 10s

classes:
  - {name: class0, dscp: [AF13], loss: 4}
  - {name: class1, dscp: [AF12], loss: 2}
  - {name: class2, dscp: [AF11], loss: 1}

hosts: [h1, h2]
routers: [r1]
links:
  - {from: h1, to: r1}
  - {from: r1, to: h2, rate: 10Mbit, queue: {discipline: debt, limit: 2000}}

flows:
  - &bursts {name: class0, from: h1, to: h2, source: pareto, shape: 1.2, count: 3, size: 125,
             class: class0, rate: 1.54Mbit, burst: 3ms, idle: 9.66ms}
  - {<<: *bursts, name: class1, class: class1, rate: 3.3Mbit,  burst: 6ms, idle: 17.4ms}
  - {<<: *bursts, name: class2, class: class2, rate: 6.16Mbit, burst: 9ms, idle: 29.1ms}
