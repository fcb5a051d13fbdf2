forwarding: auto
classes:
  - {name: gold, dscp: [AF11, EF], loss: 1}
  - {name: silver, dscp: [AF12], loss: 2}
  - {name: bronze, dscp: [AF13, default], loss: 4}
ports:
  - name: eth0
    io: afpacket
    ring: 4096
    delay: 0s
  - name: eth1
    io: afpacket
    ring: 4096
    rate: 40Mbit
    delay: 0s
    carrier: {type: shim, ethertype: 0x88B5}
    queue:
      discipline: epld-path
      limit: 150ms
      trigger: pi2
      pi2: {target: 15ms}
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
