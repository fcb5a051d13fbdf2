forwarding: auto
classes:
  - {name: gold, dscp: [AF11, EF], loss: 1}
  - {name: silver, dscp: [AF12], loss: 2}
  - {name: bronze, dscp: [AF13, default], loss: 4}
ports:
  - name: eth0
    io: afpacket
    ring: 8192
    rate: 1Gbit
    delay: 0s
    carrier: {type: option, ipv4: 222, ipv6: 0x3E}
    queue:
      discipline: epld-path
      limit: 150ms
      trigger: pi2
      pi2: {target: 15ms}
      ecn: false
  - name: eth1
    io: afpacket
    ring: 4096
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
  receivers: 1
metrics:
  listen: 127.0.0.1:10950
capture:
  socket: "@prorata/capture"
# Forwarding on this machine: prorata, because Linux has no policy that it would bypass.
