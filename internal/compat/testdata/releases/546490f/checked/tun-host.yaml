forwarding: auto
classes:
  - {name: gold, dscp: [AF11, EF], loss: 1}
  - {name: bronze, dscp: [default], loss: 4}
ports:
  - name: tun0
    io: tun
    ring: 4096
    rate: 50Mbit
    delay: 0s
    queue:
      discipline: epld-path
      limit: 150ms
      trigger: pi2
      pi2: {target: 15ms}
      ecn: false
  - name: eth1
    io: afpacket
    ring: 4096
    delay: 0s
routes:
  - {to: 198.19.0.0/24, port: tun0}
microengines:
  layout: auto
  busy_poll: false
  receivers: 1
metrics:
  listen: 127.0.0.1:10950
capture:
  socket: "@prorata/capture"
# Forwarding on this machine: prorata, because Linux has no policy that it would bypass.
