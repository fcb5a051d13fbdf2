forwarding: prorata
classes:
  - {name: voice, dscp: [EF], loss: 1, max_loss: 0.005, max_delay: 10ms}
  - {name: bronze, dscp: [default], loss: 4, min_share: 0.1}
ports:
  - name: edge
    io: afpacket
    ring: 4096
    optional: true
    delay: 0s
    rules:
      - {match: {protocol: udp, port: 5060-5061}, class: voice}
      - {match: {class: voice}, meter: {rate: 1Mbit, burst: 12500, excess_burst: 0, yellow: drop, red: drop}}
  - name: fibre
    io: afpacket
    ring: 4096
    rate: 100Mbit
    overhead: "ethernet ether-vlan"
    delay: 0s
    queue:
      discipline: epld-path
      limit: 150ms
      trigger: pi2
      pi2: {target: 15ms}
      ecn: false
  - name: adsl
    io: afpacket
    ring: 4096
    rate: 8Mbit
    overhead: "10 atm mpu 64"
    delay: 0s
    queue:
      discipline: epld-path
      limit: 300000B
      trigger: pi2
      pi2: {target: 14ms}
      ecn: false
  - name: set-pi2
    io: afpacket
    ring: 4096
    rate: 40Mbit
    delay: 0s
    queue:
      discipline: epld-path
      limit: 80ms
      trigger: pi2
      pi2: {target: 8ms}
      ecn: true
  - name: emulated
    io: afpacket
    ring: 4096
    rate: 20Mbit
    delay: 20ms
    jitter: 2ms
    loss: 0.01
    loss_burst: 3
    transmission_time: true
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
  workers: 2
metrics:
  listen: 127.0.0.1:10950
capture:
  socket: "@prorata/capture"
# Forwarding on this machine: prorata, because the configuration says so.
