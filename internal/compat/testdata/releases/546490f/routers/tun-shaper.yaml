# The machine's own traffic, steered through a TUN port to be shaped on eth1.
# The router makes tun0; route the traffic into it:
#
#   ip route add DESTINATION dev tun0 src ADDRESS-OF-ETH1
#
# The router skips routes that lead into itself, and takes the next best.

classes:
  - {name: gold,   dscp: [AF11, EF], loss: 1}
  - {name: bronze, dscp: [default],  loss: 4}

ports:
  - {name: tun0, io: tun}
  - {name: eth1, rate: 50Mbit}
