# Functions that make the current network namespace the gateway of docs/gateway.md, and
# check it once the page's commands have run.

# make_gateway puts the namespaces "home" and "outside" on lan and wan.
make_gateway() {
	local side port net host
	ip link set lo up
	for side in home:lan:0:20 outside:wan:1:2; do
		IFS=: read -r side port net host <<<"$side"
		ip netns add "$side"
		ip link add "$port" up type veth peer name eth0 netns "$side"
		ip address add "198.18.$net.1/24" dev "$port"
		ip -n "$side" address add "198.18.$net.$host/24" dev eth0
		ip address add "2001:db8:$net::1/64" dev "$port" nodad
		ip -n "$side" address add "2001:db8:$net::$host/64" dev eth0 nodad
		ip -n "$side" link set eth0 address "$(printf 02:00:00:00:00:%02d "$host")" up
	done
	ip -n home route add default via 198.18.0.1
	ip -n home route add default via 2001:db8:0::1
	echo 1 >/proc/sys/net/ipv4/ip_forward
	echo 1 >/proc/sys/net/ipv6/conf/all/forwarding
	nft -f - <<-END
		table inet gateway {
			chain forward {
				type filter hook forward priority 0; policy drop
				iifname lan accept
				ct state established,related accept
			}
			chain nat {
				type nat hook postrouting priority 100
				oifname wan masquerade
			}
		}
	END
	until [[ $(ip -brief link show lan) == *" UP "* && $(ip -brief link show wan) == *" UP "* ]]; do sleep 0.1; done
}

check_gateway() {
	until curl -s 127.0.0.1:10950/metrics | grep -x 'prorata_reloads_total{result="success"} 1' >/dev/null; do sleep 0.1; done
	ip netns exec home ping -q -c 3 -i 0.05 198.18.1.2
	ip netns exec home bash -c 'echo call >/dev/udp/198.18.1.2/3478'
	ip netns exec home ping -q -c 3 -i 0.05 -w 10 2001:db8:1::2
	local series
	for series in 'class="backups",port="wan"} \([6-9]\|[1-9][0-9]\+\)' 'class="backups",port="wan:ingress"} \([5-9]\|[1-9][0-9]\+\)' 'class="calls",port="wan"} 1'; do
		until curl -s 127.0.0.1:10950/metrics | grep -x "prorata_sent_packets_total{$series"; do sleep 0.1; done
	done
	prorata status
}
