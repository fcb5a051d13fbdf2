forwarding: auto
classes:
  - {name: gold, dscp: [AF11, VOICE-ADMIT, 5], loss: 1, delay: 1, weight: 2}
  - {name: silver, dscp: [CS3, CS0], loss: 2.5, delay: 2, weight: 1, utility: [{rate: 1Mbit, slope: 4}, {rate: 2Mbit, slope: 1}]}
  - {name: bronze, dscp: [LE, default], loss: 4, delay: 4, weight: 1}
ports:
  - name: edge
    io: afxdp
    ring: 512
    delay: 0s
    rules:
      - {match: {from: 198.18.0.0/24, to: 198.19.0.1/32, protocol: tcp, from_port: 1000-2000, to_port: 443}, meter: {rate: 1Mbit, burst: 20000, excess_burst: 30000, yellow: silver, red: drop}}
      - {match: {from: "2001:db8::/48", protocol: gre}, meter: {rate: 1Mbit, burst: 12500, peak_rate: 2Mbit, peak_burst: 40000, yellow: bronze, red: bronze}}
      - {match: {protocol: icmpv6}, mark: 5}
  - name: set-red
    io: afpacket
    ring: 4096
    rate: 40Mbit
    delay: 0s
    queue:
      discipline: wred
      limit: 100
      trigger: red
      red: {min: 10, max: 50, probability: 0.2, weight: 0.01}
      ecn: true
  - name: set-pie
    io: afpacket
    ring: 4096
    rate: 1.073741824Gbit
    delay: 0s
    queue:
      discipline: epld
      limit: 15032
      trigger: pie
      pie: {target: 7ms}
      epld: {last: all}
      ecn: false
  - name: set-debt
    io: afpacket
    ring: 4096
    rate: 500Kbit
    delay: 0s
    queue:
      discipline: debt
      limit: 100
      trigger: tail
      plr: {history: 500}
      debt: {recheck: false, cap: false, half_full: false}
      ecn: false
  - name: set-pepd
    io: afpacket
    ring: 4096
    rate: 40Mbit
    delay: 0s
    queue:
      discipline: pepd
      limit: 120
      trigger: tail
      pepd: {low: 60, high: 80, rtp: true}
      ecn: false
  - name: set-codel
    io: afpacket
    ring: 4096
    rate: 2Mbit
    delay: 0s
    queue:
      discipline: codel
      limit: 100
      trigger: tail
      codel: {target: 8ms, interval: 150ms}
      ecn: false
  - name: set-fq
    io: afpacket
    ring: 4096
    rate: 2Mbit
    delay: 0s
    queue:
      discipline: fq_codel
      limit: 100
      trigger: tail
      fq_codel: {target: 8ms, interval: 150ms, flows: 256, quantum: 300}
      ecn: false
  - name: set-dual
    io: afpacket
    ring: 4096
    rate: 40Mbit
    delay: 0s
    queue:
      discipline: dualpi2
      limit: 1000
      trigger: tail
      dualpi2: {target: 20ms, step: 2ms}
      ecn: true
  - name: default
    io: afpacket
    ring: 4096
    rate: 1Gbit
    delay: 0s
    carrier: {type: shim, ethertype: 0x88B6}
    queue:
      discipline: epld-path
      limit: 150ms
      trigger: pi2
      pi2: {target: 15ms}
      ecn: false
  - name: fifo
    io: afpacket
    ring: 4096
    rate: 40Mbit
    delay: 0s
    queue:
      discipline: fifo
      limit: 100
      trigger: tail
      ecn: false
  - name: red
    io: afpacket
    ring: 4096
    rate: 40Mbit
    delay: 0s
    queue:
      discipline: red
      limit: 100
      trigger: red
      red: {min: 5, max: 80, probability: 0.29, weight: 0.002}
      ecn: false
  - name: pie
    io: afpacket
    ring: 4096
    rate: 40Mbit
    delay: 0s
    queue:
      discipline: pie
      limit: 1200
      trigger: pie
      pie: {target: 15ms}
      ecn: false
  - name: wred
    io: afpacket
    ring: 4096
    rate: 40Mbit
    delay: 0s
    queue:
      discipline: wred
      limit: 100
      trigger: red
      red: {min: 5, max: 80, probability: 0.29, weight: 0.002}
      ecn: false
  - name: epld
    io: afpacket
    ring: 4096
    rate: 40Mbit
    delay: 0s
    queue:
      discipline: epld
      limit: 100
      trigger: red
      red: {min: 5, max: 80, probability: 0.29, weight: 0.002}
      epld: {last: 4}
      ecn: false
  - name: plr
    io: afpacket
    ring: 4096
    rate: 40Mbit
    delay: 0s
    queue:
      discipline: plr
      limit: 100
      trigger: tail
      plr: {history: all}
      ecn: false
  - name: debt
    io: afpacket
    ring: 4096
    rate: 40Mbit
    delay: 0s
    queue:
      discipline: debt
      limit: 100
      trigger: tail
      plr: {history: all}
      debt: {recheck: true, cap: true, half_full: true}
      ecn: false
  - name: eds
    io: afpacket
    ring: 4096
    rate: 40Mbit
    delay: 0s
    queue:
      discipline: eds
      limit: 100
      trigger: red
      red: {min: 5, max: 80, probability: 0.29, weight: 0.002}
      plr: {history: 100000}
      ecn: false
  - name: pepd
    io: afpacket
    ring: 4096
    rate: 40Mbit
    delay: 0s
    queue:
      discipline: pepd
      limit: 100
      trigger: tail
      pepd: {low: 49, high: 66, rtp: false}
      ecn: false
  - name: epd
    io: afpacket
    ring: 4096
    rate: 40Mbit
    delay: 0s
    queue:
      discipline: epd
      limit: 100
      trigger: tail
      pepd: {low: 66, high: 66, rtp: false}
      ecn: false
  - name: ppd
    io: afpacket
    ring: 4096
    rate: 40Mbit
    delay: 0s
    queue:
      discipline: ppd
      limit: 100
      trigger: tail
      pepd: {low: 100, high: 100, rtp: false}
      ecn: false
  - name: surf
    io: afpacket
    ring: 4096
    rate: 40Mbit
    delay: 0s
    queue:
      discipline: surf
      limit: 100
      trigger: tail
      ecn: false
  - name: codel
    io: afpacket
    ring: 4096
    rate: 40Mbit
    delay: 0s
    queue:
      discipline: codel
      limit: 1000
      trigger: tail
      codel: {target: 5ms, interval: 100ms}
      ecn: false
  - name: fq_codel
    io: afpacket
    ring: 4096
    rate: 40Mbit
    delay: 0s
    queue:
      discipline: fq_codel
      limit: 1000
      trigger: tail
      fq_codel: {target: 5ms, interval: 100ms, flows: 1024, quantum: 1514}
      ecn: true
  - name: dualpi2
    io: afpacket
    ring: 4096
    rate: 40Mbit
    delay: 0s
    queue:
      discipline: dualpi2
      limit: 1000
      trigger: tail
      dualpi2: {target: 15ms, step: 1ms}
      ecn: true
routes:
  - {to: "::/0", port: default, via: "2001:db8:1::2"}
surf:
  flows: 1024
microengines:
  layout: pipeline
  busy_poll: true
  receivers: 2
  cpus: [0, 1]
metrics:
  listen: "off"
capture:
  socket: "@prorata/other"
# Forwarding on this machine: prorata, because Linux has no policy that it would bypass.
