classes:
  - {name: gold, dscp: [AF11, EF], loss: 1}
  - {name: silver, dscp: [AF12], loss: 2}
  - {name: bronze, dscp: [AF13, default], loss: 4}
ports:
  - name: eth1
    io: afpacket
    ring: 4096
    delay: 0s
  - name: eth2
    io: afpacket
    ring: 4096
    rate: 40Mbit
    delay: 0s
    carrier: {type: shim, ethertype: 0x88B5}
    queue:
      discipline: epld-path
      limit: 100
      trigger: red
      red: {min: 5, max: 80, probability: 0.29, weight: 0.002}
      ecn: false
microengines:
  layout: auto
  busy_poll: false
  receivers: 1
metrics:
  listen: 0.0.0.0:10950
capture:
  socket: "@prorata/capture"
