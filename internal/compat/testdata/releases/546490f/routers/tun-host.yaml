# A host attached by TUN. The router makes tun0; move it to the host:
#
#   ip link set tun0 netns HOST
#   ip -n HOST address add 198.19.0.2/24 dev tun0
#   ip -n HOST link set tun0 up
#   ip -n HOST route add default dev tun0

classes:
  - {name: gold,   dscp: [AF11, EF], loss: 1}
  - {name: bronze, dscp: [default],  loss: 4}

ports:
  - {name: tun0, io: tun, rate: 50Mbit}
  - {name: eth1}

routes:
  - {to: 198.19.0.0/24, port: tun0}
