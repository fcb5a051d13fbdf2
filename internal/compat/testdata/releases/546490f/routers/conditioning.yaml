# An edge that decides the classes itself, so that a host cannot call everything gold.

classes:
  - {name: gold,   dscp: [AF11, EF],      loss: 1}
  - {name: silver, dscp: [AF12],          loss: 2}
  - {name: bronze, dscp: [AF13, default], loss: 4}

ports:
  - name: eth0
    rules:
      # Voice is gold, whatever it says of itself.
      - match: {protocol: udp, port: 5004-5005}
        mark: EF

      # Other gold gets 5 Mbit/s. The next 5 become silver, and the rest bronze.
      - match: {class: gold}
        meter: {rate: 5Mbit, peak_rate: 10Mbit, yellow: silver, red: bronze}

      # Backups are bronze.
      - match: {to: 198.19.9.0/24}
        class: bronze

  - name: eth1
    rate: 40Mbit
