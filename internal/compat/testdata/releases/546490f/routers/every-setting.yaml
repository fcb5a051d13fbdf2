# A router with the settings that the examples leave out, and with each discipline's defaults.

classes:
  - {name: gold,   dscp: [AF11, VOICE-ADMIT, 5], loss: 1, delay: 1, weight: 2}
  - {name: silver, dscp: [cs3, BE], loss: 2.5, delay: 2, utility: [{rate: 1M, slope: 4}, {rate: 2M, slope: 1}]}
  - {name: bronze, dscp: [LE], loss: 4, delay: 4}

ports:
  - name: edge
    io: afxdp
    ring: 512
    rules:
      - match: {from: 198.18.0.0/24, to: 198.19.0.1, protocol: tcp, from_port: 1000-2000, to_port: 443}
        meter: {rate: 1Mbit, burst: 20000, excess_burst: 30000, yellow: silver, red: drop}
      - match: {from: "2001:db8::/48", protocol: 47}
        meter: {rate: 1Mbit, peak_rate: 2Mbit, peak_burst: 40000}
      - {match: {protocol: icmpv6}, mark: 5}

  - {name: set-red,  rate: 40 Mbit/s, queue: {discipline: wred, ecn: true, red: {min: 10, max: 50, probability: 0.2, weight: 0.01}}}
  - {name: set-pie,  rate: 1Gibit,    queue: {discipline: epld, trigger: pie, pie: {target: 7ms}, epld: {last: all}}}
  - {name: set-debt, rate: 500Kbit,   queue: {discipline: debt, plr: {history: 500}, debt: {recheck: false, cap: false, half_full: false}}}
  - {name: set-pepd, rate: 40Mbps,    queue: {discipline: pepd, limit: 120, pepd: {low: 60, high: 80, rtp: true}}}
  - {name: set-codel, rate: 2Mbit,    queue: {discipline: codel, codel: {target: 8ms, interval: 150ms}}}
  - {name: set-fq,   rate: 2Mbit,     queue: {discipline: fq_codel, ecn: false, fq_codel: {target: 8ms, interval: 150ms, flows: 256, quantum: 300}}}
  - {name: set-dual, rate: 40Mbit,    queue: {discipline: dualpi2, dualpi2: {target: 20ms, step: 2ms}}}

  - {name: default,  rate: 1G,  carrier: {type: Shim, ethertype: 0x88B6}}
  - {name: fifo,     rate: 40M, queue: {discipline: fifo}}
  - {name: red,      rate: 40M, queue: {discipline: red}}
  - {name: pie,      rate: 40M, queue: {discipline: pie}}
  - {name: wred,     rate: 40M, queue: {discipline: wred}}
  - {name: epld,     rate: 40M, queue: {discipline: epld}}
  - {name: plr,      rate: 40M, queue: {discipline: plr}}
  - {name: debt,     rate: 40M, queue: {discipline: debt}}
  - {name: eds,      rate: 40M, queue: {discipline: eds}}
  - {name: pepd,     rate: 40M, queue: {discipline: pepd}}
  - {name: epd,      rate: 40M, queue: {discipline: epd}}
  - {name: ppd,      rate: 40M, queue: {discipline: ppd}}
  - {name: surf,     rate: 40M, queue: {discipline: surf}}
  - {name: codel,    rate: 40M, queue: {discipline: codel}}
  - {name: fq_codel, rate: 40M, queue: {discipline: fq_codel}}
  - {name: dualpi2,  rate: 40M, queue: {discipline: dualpi2}}

routes:
  - {to: "::/0", port: default, via: "2001:db8:1::2"}

surf: {flows: 1024}
microengines: {layout: pipeline, busy_poll: true, receivers: 2, cpus: [0, 1]}
metrics: {listen: "off"}
capture: {socket: "@prorata/other"}
