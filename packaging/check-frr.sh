#!/usr/bin/env bash
# Runs the files of configs/containerlab without containerlab: in namespaces, with
# the machine's FRR, and VXLAN between the routers. It needs root.
#
#   packaging/check-frr.sh PROGRAM
set -euo pipefail
program=$(realpath "$1")
[[ $$ == 1 ]] || exec unshare --net --mount --pid --fork --kill-child --mount-proc "$0" "$program"
cd "$(dirname "$0")/../configs/containerlab"

mount -t tmpfs none /run
mount -t tmpfs none /var/tmp
install -d -o frr -g frr /run/frr
for node in h1 r1 r2 h2; do ip netns add $node; done
ip -n r1 link add wire mtu 1562 type veth peer name wire mtu 1562 netns r2

for n in 1 2; do
	ip -n r$n address add 198.19.0.$n/24 dev wire
	ip -n r$n link add eth2 mtu 1512 type vxlan id 12 dstport 14789 remote 198.19.0.$((3 - n)) dev wire
	ip -n r$n link add eth1 type veth peer name eth1 netns h$n
	for link in lo wire eth1 eth2; do ip -n r$n link set $link up; done
	ip -n h$n link set eth1 up
	sed -n "/^    h$n:/,/ip route/s/^ *- //p" chain.clab.yml | ip netns exec h$n sh -e

	for daemon in zebra ospfd; do
		ip netns exec r$n /usr/lib/frr/$daemon --daemon --pathspace r$n --config_file /dev/null --vty_port 0
	done
	vtysh --pathspace r$n --inputfile r$n.conf
	ip netns exec r$n sysctl -qw net.ipv4.ip_forward=0
	ip netns exec r$n "$program" run -c r$n.yaml &
done

for _ in {1..60}; do
	[[ $(ip -n r1 route show proto ospf) == *198.18.3.0* && $(ip -n r2 route show proto ospf) == *198.18.1.0* ]] && break
	sleep 0.5
done
ip netns exec h1 ping -q -c 5 -i 0.2 -w 10 -M do -s 1472 198.18.3.2
ip netns exec r1 "$program" doctor -c r1.yaml
ip netns exec r2 "$program" status
echo "== passed"
