#!/bin/bash
# Runs inside the virtual machine of check.sh. The service routes in the machine's own
# namespace, and the link under test leads to a second router:
#
#   h1 --lan-- the service --the link-- r2 -- h2
set -Eeuo pipefail
exec >/dev/console 2>&1
trap 'echo "FAILED at line $LINENO: $BASH_COMMAND"; journalctl -u prorata -n 20 --no-pager; prorata status' ERR
cd /mnt
export PAGER=cat DEBIAN_FRONTEND=noninteractive

readonly file=/etc/prorata/prorata.yaml
readonly classes='classes: [{name: gold, dscp: [AF11], loss: 1}, {name: bronze, dscp: [default], loss: 4}]'

step() {
	echo "== [${SECONDS}s] $*"
	"$@"
}

eventually() {
	local deadline=$((SECONDS + 60))
	until "$@"; do
		((SECONDS < deadline)) || return 1
		sleep 0.5
	done
}

has() { [[ $("${@:2}" 2>&1) == *"$1"* ]]; } # TEXT COMMAND...

# metric adds up the series that match a pattern.
metric() { curl -s 127.0.0.1:10950/metrics | awk "/^prorata_$1/ {sum += \$NF} END {printf \"%d\", sum}"; }

main_pid() { systemctl show --value -p MainPID prorata; }

serve() { # SETTINGS
	printf '%s\n%s\n' "$classes" "$1" >$file
	systemctl reset-failed
	systemctl restart prorata
}

the_gateway_page() {
	source gateway.sh
	make_gateway
	source page.sh
	check_gateway
	systemctl disable --now prorata
	nft flush ruleset
	ip link delete lan
	ip link delete wan
}

make_network() {
	local hub=0 card end path
	for card in virtio e1000e vmxnet3; do
		for end in 0 1; do
			eventually grep -qx "02:00:00:00:0$hub:0$end" /sys/class/net/*/address
			path=$(dirname "$(grep -lx "02:00:00:00:0$hub:0$end" /sys/class/net/*/address)")
			ip link set "${path##*/}" name "$card-$end"
		done
		hub=$((hub + 1))
	done

	for end in h1 r2 h2; do ip netns add $end && ip -n $end link set lo up; done
	for card in virtio e1000e vmxnet3; do
		ip link set $card-1 netns r2
		ip -n r2 link set $card-1 up
		ip link set $card-0 up
	done
	ip link add lan up type veth peer name eth0 netns h1
	ip -n r2 link add lan up type veth peer name eth0 netns h2
	ip address add 198.18.0.1/24 dev lan
	ip -n r2 address add 198.18.2.1/24 dev lan
	for end in h1:0 h2:2; do
		ip -n "${end%:*}" address add "198.18.${end#*:}.2/24" dev eth0
		ip -n "${end%:*}" link set eth0 up
		ip -n "${end%:*}" route add default via "198.18.${end#*:}.1"
	done
	ip netns exec r2 sysctl -q net.ipv4.ip_forward=1
	ip netns exec h2 iperf3 --server --daemon
}

# over runs a check with NAME-0 and NAME-1 as the ends of the link.
over() { # NAME CHECK
	ip address add 198.18.1.1/24 dev "$1-0"
	ip -n r2 address add 198.18.1.2/24 dev "$1-1"
	ip route add 198.18.2.0/24 via 198.18.1.2
	ip -n r2 route add 198.18.0.0/24 via 198.18.1.1
	"$2" "$1"
	systemctl stop prorata
	ip -4 address flush dev "$1-0"
	ip -n r2 -4 address flush dev "$1-1"
}

pings() { ip netns exec h1 ping -q -c 1 -W 1 198.18.2.2 >/dev/null; }

# carries checks that TCP crosses a port's queue, and the link both ways.
carries() { # PORT
	eventually pings
	local before flags
	before=$(metric "sent_bytes_total.*port=\"$1\"")
	for flags in '--bytes 1M' '--bytes 1M --reverse'; do
		timeout 120 ip netns exec h1 iperf3 --client 198.18.2.2 --congestion cubic --window 64K $flags >/dev/null
	done
	(($(metric "sent_bytes_total.*port=\"$1\"") > before + 500000))
}

own_forwarding() {
	serve "ports: [{name: lan}, {name: $1-0, rate: 10Mbit}]"
	has 'Forwarding: prorata' prorata status
	carries "$1-0"
}

shim() {
	local carrier='carrier: {type: shim, ethertype: 0x88B5}' far
	printf '%s\n%s\n' "$classes" "ports: [{name: lan}, {name: $1-1, $carrier}]" >/tmp/r2.yaml
	ip netns exec r2 prorata run -c /tmp/r2.yaml 2>/dev/null &
	far=$!
	serve "ports: [{name: lan}, {name: $1-0, rate: 10Mbit, $carrier}]"
	carries "$1-0"
	kill $far
	wait $far
}

af_xdp() {
	serve "ports: [{name: lan, io: afxdp}, {name: $1-0, io: afxdp, rate: 10Mbit}]"
	has xdp ip link show "$1-0"
	carries "$1-0"
}

behind_nat() {
	ip -n r2 route delete 198.18.0.0/24
	nft "add table nat; add chain nat out { type nat hook postrouting priority 100; }; add rule nat out oifname $1-0 masquerade"
	serve "ports: [{name: lan, rules: [{match: {from: 198.18.0.2}, class: gold}]}, {name: $1-0, rate: 10Mbit}]"
	has 'Forwarding: kernel' prorata status
	carries "$1-0"
	(($(metric "sent_bytes_total.class=\"gold\",port=\"$1-0\"") > 500000))
	nft flush ruleset
}

# firewall lets only h1's side begin a connection.
firewall() { # PORT
	nft "add table inet wall; add chain inet wall bar { type filter hook forward priority 0; }; add rule inet wall bar iifname $1 ct state new drop"
}

barred() { ! ip netns exec h2 ping -q -c 2 -W 1 198.18.0.2 >/dev/null; }

# A ruleset that is saved while the router runs holds its table, and is loaded at boot before it starts.
saved_ruleset() {
	eventually pings
	if barred; then false; fi # or the checks of the firewall would show nothing
	firewall "$1-0"
	serve "ports: [{name: lan}, {name: $1-0, rate: 10Mbit, ingress_rate: 10Mbit}]"
	{ echo 'flush ruleset' && nft list ruleset; } >/tmp/saved.nft
	grep -q 'queue .*bypass' /tmp/saved.nft
	systemctl stop prorata

	nft flush ruleset
	nft -f /tmp/saved.nft
	eventually pings
	barred

	systemctl start prorata
	carries "$1-0"
	barred

	nft -f /tmp/saved.nft # as a reload of the firewall does
	eventually has 'they are restored' journalctl "_PID=$(main_pid)"
	carries "$1-0"
	barred
	systemctl stop prorata
	[[ $(nft list tables) == 'table inet wall' ]]
	nft flush ruleset
}

# The rate is low enough for an emulated machine to exceed it.
ingress_rate() {
	local forwarding kbit
	for forwarding in prorata kernel; do
		serve "forwarding: $forwarding"$'\n'"ports: [{name: lan}, {name: $1-0, ingress_rate: 500Kbit}]"
		eventually pings
		kbit=$(ip netns exec h1 iperf3 --client 198.18.2.2 --congestion cubic --reverse --time 8 --length 4K --format k | awk '/receiver/ {printf "%d", $7}')
		echo "forwarding: $forwarding lets in $kbit Kbit/s"
		((kbit > 250 && kbit <= 500))
	done
}

# The unit's restrictions must not keep a verdict from changing a packet. The router would
# then send copies, from a table of the family netdev.
washes_by_verdict() {
	serve $'forwarding: kernel\n'"ports: [{name: lan}, {name: $1-0, rate: 10Mbit, wash: true}]"
	if has netdev nft list tables; then false; fi
	ip netns exec r2 nft 'add table seen; add chain seen in { type filter hook prerouting priority 0; }; add rule seen in ip dscp != 0 drop'
	eventually ip netns exec h1 ping -q -c 1 -W 1 -Q 0x28 198.18.2.2 >/dev/null
	(($(metric "sent_packets_total.class=\"gold\",port=\"$1-0\"") > 0))
	ip netns exec r2 nft flush ruleset
}

passes_packets_while_frozen() {
	serve $'forwarding: kernel\n'"ports: [{name: lan}, {name: $1-0, rate: 10Mbit}]"
	kill -STOP "$(main_pid)"
	eventually pings
	kill -CONT "$(main_pid)"
	carries "$1-0"
}

warns_of_a_flowtable() {
	firewall "$1-0"
	nft "add flowtable inet wall fast { hook ingress priority 0; devices = { lan, $1-0 }; }; add rule inet wall bar ip protocol tcp flow add @fast"
	serve "ports: [{name: lan}, {name: $1-0, rate: 10Mbit}]"
	has 'remove the flowtable' prorata status
	has 'remove the flowtable' prorata doctor -c $file
	nft flush ruleset
}

ipsec() {
	local key=0x$(printf '%040d' 7) in ends
	for in in '' 'ip netns exec r2'; do
		for ends in 'src 198.18.1.1 dst 198.18.1.2' 'src 198.18.1.2 dst 198.18.1.1'; do
			$in ip xfrm state add $ends proto esp spi 256 mode tunnel aead 'rfc4106(gcm(aes))' "$key" 128
		done
	done
	local there='src 198.18.0.0/24 dst 198.18.2.0/24 dir DIR tmpl src 198.18.1.1 dst 198.18.1.2 proto esp mode tunnel'
	local back='src 198.18.2.0/24 dst 198.18.0.0/24 dir DIR tmpl src 198.18.1.2 dst 198.18.1.1 proto esp mode tunnel'
	ip xfrm policy add ${there/DIR/out}
	ip xfrm policy add ${back/DIR/fwd}
	ip -n r2 xfrm policy add ${back/DIR/out}
	ip -n r2 xfrm policy add ${there/DIR/fwd} # so r2 takes nothing in clear

	serve "ports: [{name: lan}, {name: $1-0, rate: 10Mbit}]"
	has 'Forwarding: kernel, because there are IPsec policies' prorata status
	carries "$1-0"
	for in in '' 'ip netns exec r2'; do $in ip xfrm policy flush && $in ip xfrm state flush; done
}

restarts_after_a_panic() {
	serve "ports: [{name: lan}, {name: $1-0}]"
	kill -QUIT "$(main_pid)" # which Go ends on as it does on a panic
	eventually has NRestarts=1 systemctl show -p NRestarts prorata
	eventually systemctl is-active --quiet prorata
	carries "$1-0"
}

counts_a_failed_reload() {
	serve "ports: [{name: lan}, {name: $1-0}]"
	echo 'colour: red' >>$file
	if systemctl reload prorata 2>/dev/null; then false; fi
	eventually has 'prorata_last_reload_successful 0' curl -s 127.0.0.1:10950/metrics
	eventually pings
}

counts_the_qdiscs_drops() {
	tc qdisc replace dev "$1-0" root cake bandwidth 200kbit
	serve "ports: [{name: lan}, {name: $1-0, rate: 10Mbit}]"
	ip netns exec h1 iperf3 --client 198.18.2.2 --udp --bitrate 1M --time 3 >/dev/null
	eventually has "own qdisc drops packets" prorata status
	tc qdisc delete dev "$1-0" root
}

warns_of_lro() {
	sysctl -q net.ipv4.ip_forward=0
	ethtool --offload "$1-0" lro on
	serve "ports: [{name: lan}, {name: $1-0}]"
	has "LRO merges packets" prorata status
	sysctl -q net.ipv4.ip_forward=1
}

refuses_af_xdp() {
	printf '%s\n' 'forwarding: prorata' "$classes" "ports: [{name: $1-0, io: afxdp}]" >$file
	has 'AF_XDP receives nothing on a bond' prorata doctor -c $file
	has 'AF_XDP receives nothing on a bond' timeout 20 prorata run -c $file
}

make_vlan() {
	ip link add vlan-0 up link e1000e-0 type vlan id 7
	ip -n r2 link add vlan-1 up link e1000e-1 type vlan id 7
}

make_wireguard() {
	local keys=("$(wg genkey)" "$(wg genkey)") in end=0
	for in in '' 'ip netns exec r2'; do
		$in ip address add "198.18.9.$((1 + end))/24" dev vmxnet3-$end
		$in ip link add wg-$end up type wireguard
		echo "${keys[end]}" >/tmp/key
		$in wg set wg-$end private-key /tmp/key listen-port 51820 \
			peer "$(wg pubkey <<<"${keys[1 - end]}")" allowed-ips 198.18.0.0/15 endpoint "198.18.9.$((2 - end)):51820"
		end=1
	done
}

# The same packets then cross two queues: the tunnel's, and the card's.
tunnel_and_card() {
	serve "ports: [{name: lan}, {name: $1-0, rate: 10Mbit}, {name: vmxnet3-0, rate: 20Mbit}]"
	has 'is not an Ethernet interface' prorata status
	carries "$1-0"
	(($(metric 'sent_bytes_total.*port="vmxnet3-0"') > 500000))
}

make_bond() {
	local in end=0
	for in in '' 'ip netns exec r2'; do
		$in ip -4 address flush dev vmxnet3-$end # or "auto" would see another way for transit packets
		$in ip link add bond-$end type bond mode active-backup miimon 100
		$in ip link set virtio-$end down
		$in ip link set virtio-$end master bond-$end
		$in ip link set bond-$end up
		end=1
	done
}

systemctl start dbus
echo "$(uname -sr), $(systemctl --version | head -1)"
step the_gateway_page
step make_network
for check in saved_ruleset ingress_rate washes_by_verdict passes_packets_while_frozen warns_of_a_flowtable; do step over virtio $check; done
for card in virtio e1000e vmxnet3; do
	for check in own_forwarding shim af_xdp behind_nat; do step over $card $check; done
done
for check in ipsec restarts_after_a_panic counts_a_failed_reload counts_the_qdiscs_drops; do step over virtio $check; done
step over vmxnet3 warns_of_lro

step make_vlan
for check in own_forwarding behind_nat; do step over vlan $check; done
step make_wireguard
for check in tunnel_and_card behind_nat; do step over wg $check; done
step make_bond
for check in own_forwarding behind_nat refuses_af_xdp; do step over bond $check; done
echo "Every check has passed."
