# A home has 2 Mbit/s up and 20 down. A backup fills the uplink, which the download's
# acknowledgements and a call need too. For a while the line is poor, and loses packets.
# Try --sweep discipline=fifo,epld-path --report home.html.

duration: 60s
warmup: 5s

classes:
  - {name: calls,    dscp: [EF],      loss: 1}
  - {name: browsing, dscp: [default], loss: 4}
  - {name: backups,  dscp: [CS1],     loss: 8}

hosts: [pc, server]
routers: [home, isp]
links:
  - {from: pc, to: home}
  - {from: home, to: isp, rate: 2Mbit, delay: 10ms}
  - {from: isp, to: home, rate: 20Mbit, delay: 10ms, jitter: 1ms}
  - {from: isp, to: server, delay: 5ms}

events:
  - {at: 30s, from: isp, to: home, rate: 8Mbit, loss: 0.1%}
  - {at: 45s, from: isp, to: home, rate: 20Mbit, loss: 0%}

flows:
  - {name: call, from: pc, to: server, class: calls, rate: 80Kbit, size: 200}
  - {name: ping, from: pc, to: server, class: calls, source: ping}
  - {name: backup, from: pc, to: server, class: backups, source: tcp, congestion: cubic, count: 2}
  - {name: download, from: server, to: pc, class: browsing, source: tcp, congestion: cubic, count: 2}
  - {name: page, from: server, to: pc, class: browsing, source: tcp, congestion: cubic, count: 6, bytes: 100KB, start: 8s}
