# A home or office gateway, with calls, browsing and backups. See docs/gateway.md.

classes:
  - {name: calls,    dscp: [EF],      loss: 1}
  - {name: browsing, dscp: [default], loss: 4}
  - {name: backups,  dscp: [CS1],     loss: 16}

ports:
  - name: lan
    rules:                    # for what the LAN sends
      - {match: {protocol: udp, port: [53, 3478-3481]}, class: calls}
      - {match: {mac: "02:00:00:00:00:20"}, class: backups}

  - name: wan
    rate: 19Mbit              # uploads: a twentieth under the line's rate
    ingress_rate: 90Mbit      # downloads: a tenth under the line's rate
    overhead: ethernet
    rules:                    # for what comes from outside
      - {match: {protocol: udp, port: [53, 3478-3481]}, class: calls}
      - {match: {mac: "02:00:00:00:00:20"}, class: backups}
      - {class: browsing}     # whatever codepoint the sender chose
