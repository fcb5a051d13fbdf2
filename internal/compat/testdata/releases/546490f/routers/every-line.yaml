# A router with the settings of lines, guarantees and queues in time that the examples leave out.

forwarding: prorata

classes:
  - {name: voice,  dscp: [EF], loss: 1, max_loss: 0.5%, max_delay: 10ms}
  - {name: bronze, dscp: [default], loss: 4, min_share: 10%}

ports:
  - name: edge
    optional: true
    rules:
      - {match: {protocol: udp, port: 5060-5061}, class: voice}
      - {match: {class: voice}, meter: {rate: 1Mbit, yellow: drop}}

  - {name: fibre,    rate: 100Mbit, overhead: ethernet ether-vlan}
  - {name: adsl,     rate: 8Mbit,   overhead: 10 atm mpu 64, queue: {limit: 300KB}}
  - {name: set-pi2,  rate: 40Mbit,  queue: {trigger: pi2, limit: 80ms, pi2: {target: 8ms}, ecn: true}}
  - {name: emulated, rate: 20Mbit,  delay: 20ms, jitter: 2ms, loss: 1%, loss_burst: 3, transmission_time: true}

microengines: {workers: 2}
