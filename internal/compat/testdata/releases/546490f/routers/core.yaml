# A core router between two kinds of link.

classes:
  - {name: gold,   dscp: [AF11, EF],      loss: 1}
  - {name: silver, dscp: [AF12],          loss: 2}
  - {name: bronze, dscp: [AF13, default], loss: 4}

ports:
  # The option crosses ordinary routers on its way to the next prorata.
  - name: eth0
    io: afpacket
    ring: 8192
    rate: 1Gbit
    carrier: {type: option, ipv4: 222, ipv6: 0x3E}

  # The dscp carrier adds no bytes. This link runs the paper's own scheme.
  - name: eth1
    rate: 40Mbit
    delay: 5ms
    carrier: {type: dscp}
    queue:
      discipline: epld
      limit: 100
      trigger: red
      red: {min: 5, max: 80, probability: 0.29, weight: 0.002}
      epld: {last: 4}
      ecn: false

microengines:
  layout: auto
  busy_poll: false

metrics:
  listen: 127.0.0.1:10950
