classes:
  - {name: gold, dscp: [AF11, EF], loss: 1}
  - {name: bronze, dscp: [default], loss: 4}
ports:
  - name: tun0
    io: tun
    ring: 4096
    delay: 0s
  - name: eth1
    io: afpacket
    ring: 4096
    rate: 50Mbit
    delay: 0s
    queue:
      discipline: epld-path
      limit: 125
      trigger: red
      red: {min: 6.25, max: 100, probability: 0.29, weight: 0.002}
      ecn: false
microengines:
  layout: auto
  busy_poll: false
  receivers: 1
metrics:
  listen: 127.0.0.1:10950
capture:
  socket: "@prorata/capture"
