forwarding: auto
classes:
  - {name: calls, dscp: [EF], loss: 1}
  - {name: browsing, dscp: [default], loss: 4}
  - {name: backups, dscp: [CS1], loss: 16}
ports:
  - name: lan
    io: afpacket
    ring: 4096
    rate: 90Mbit
    overhead: ethernet
    delay: 0s
    queue:
      discipline: epld-path
      limit: 150ms
      trigger: pi2
      pi2: {target: 15ms}
      ecn: false
    rules:
      - {match: {protocol: udp, port: 3478-3481}, class: calls}
      - {match: {from: 198.18.0.20/32}, class: backups}
  - name: wan
    io: afpacket
    ring: 4096
    rate: 19Mbit
    overhead: ethernet
    delay: 0s
    queue:
      discipline: epld-path
      limit: 150ms
      trigger: pi2
      pi2: {target: 15ms}
      ecn: false
    rules:
      - {match: {protocol: udp, port: 3478-3481}, class: calls}
      - {match: {to: 198.18.0.20/32}, class: backups}
      - {match: {}, class: browsing}
microengines:
  layout: auto
  busy_poll: false
  receivers: 1
metrics:
  listen: 127.0.0.1:10950
capture:
  socket: "@prorata/capture"
# Forwarding on this machine: prorata, because Linux has no policy that it would bypass.
