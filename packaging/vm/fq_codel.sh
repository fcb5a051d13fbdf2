#!/bin/bash
# Runs as init inside the virtual machine of "check.sh fq_codel". It sends the same TCP
# through Linux's fq_codel and through prorata's, and compares what the senders get.
#
#   h1 --lan-- the machine --wan-- h2, whose replies netem delays
set -Eeuo pipefail
export PATH=/mnt:/usr/sbin:/usr/bin:/sbin:/bin
trap 'echo "FAILED at line $LINENO: $BASH_COMMAND"' ERR

readonly round_trip=40 warm_up=5 # in ms and s
seconds=20

make_network() {
	local side host port net
	ip link set lo up
	for side in h1:lan:0 h2:wan:1; do
		IFS=: read -r host port net <<<"$side"
		ip netns add "$host"
		ip link add "$port" up type veth peer name eth0 netns "$host"
		ip address add "198.18.$net.1/24" dev "$port"
		ip -n "$host" address add "198.18.$net.2/24" dev eth0
		ip -n "$host" link set eth0 up
		ip -n "$host" route add default via "198.18.$net.1"
	done
	sysctl -q net.ipv4.ip_forward=1
	modprobe tcp_bbr
	ip netns exec h1 sysctl -q net.ipv4.tcp_no_metrics_save=1
	ip netns exec h1 ethtool --offload eth0 tso off gso off >/dev/null # Linux would queue a super-packet whole
	tc -n h2 qdisc add dev eth0 root netem delay ${round_trip}ms
	for port in 5201 5202; do ip netns exec h2 iperf3 --server --port $port --daemon; done
}

# linux_wait prints the mean wait in the qdisc, in ms. By Little's law, that is its mean
# length over its rate of packets.
linux_wait() { # SECONDS
	local start=$EPOCHREALTIME end=$((SECONDS + $1))
	{
		while ((SECONDS < end)); do
			echo 'qdisc show dev wan' # HTB and its fq_codel, which have the same counts
			read -rt 0.013 <>/tmp/silent || true # a sleep that starts no process
		done | tc -statistics -batch -
		echo "Times $start $EPOCHREALTIME"
	} | awk '
		$1 == "Sent" {if (!first) first = $4; last = $4}
		$1 == "backlog" {sum += $3; n++}
		$1 == "Times" {printf "%.1f\n", 1e3 * sum / n / ((last - first) / ($3 - $2))}'
}

prorata_wait() { # SECONDS
	{
		curl -s 127.0.0.1:10950/metrics
		sleep "$1"
		curl -s 127.0.0.1:10950/metrics
	} | awk '
		/^prorata_queue_sojourn_seconds_sum.*"wan"/ {sum = $2 - sum}
		/^prorata_queue_sojourn_seconds_count.*"wan"/ {n = $2 - n}
		END {printf "%.1f\n", 1e3 * sum / n}'
}

# measure prints a line for each group of flows: its name, its Mbit/s of payload, and the mean of
# its smoothed round trips in ms, less the path's own. Lines for a ping and for the queue follow.
measure() { # WAIT_FUNCTION CONTROL:FLOWS...
	local group port=5200 jobs=() job
	until ip netns exec h1 ping -q -c 1 -W 1 198.18.1.2 >/dev/null; do :; done
	for group in "${@:2}"; do
		port=$((port + 1))
		ip netns exec h1 iperf3 --client 198.18.1.2 --port $port --congestion "${group%:*}" --parallel "${group#*:}" \
			--omit $warm_up --time $seconds --interval 0.2 --length 16K --json >"/tmp/$group" &
		jobs+=($!)
	done
	sleep $warm_up
	"$1" $((seconds - 1)) >/tmp/wait &
	jobs+=($!)
	ip netns exec h1 ping -q -c $((seconds * 10 - 10)) -i 0.1 198.18.1.2 >/tmp/ping
	for job in "${jobs[@]}"; do wait "$job"; done

	for group in "${@:2}"; do
		awk -v name="$group" -v base=$round_trip '
			/"rtt"/ {rtt = $2}
			/"omitted"/ && rtt {if ($2 ~ /false/) {sum += rtt; n++}; rtt = 0}
			/"sum_received"/ {received = 1}
			/"bits_per_second"/ && received {rate = $2; received = 0}
			END {printf "%s %.2f %.1f\n", name, rate / 1e6, sum / n / 1e3 - base; exit !(n && rate + 0)}' "/tmp/$group"
	done
	awk -F/ -v base=$round_trip '/^rtt/ {printf "ping - %.1f\n", $5 - base}' /tmp/ping
	echo "queue - $(</tmp/wait)"
}

through_linux() { # RATE CONTROL:FLOWS...
	tc qdisc add dev wan root handle 1: htb default 1
	tc class add dev wan parent 1: classid 1:1 htb rate "$1" quantum 1514
	tc qdisc add dev wan parent 1:1 fq_codel
	measure linux_wait "${@:2}"
	tc qdisc delete dev wan root
}

through_prorata() { # RATE CONTROL:FLOWS...
	cat >/tmp/prorata.yaml <<-END
		classes: [{name: all, dscp: [default], loss: 1}]
		ports: [{name: lan}, {name: wan, rate: $1, queue: {discipline: fq_codel}}]
	END
	prorata run -c /tmp/prorata.yaml 2>/tmp/log &
	local router=$!
	until prorata status >/dev/null 2>&1; do kill -0 $router && sleep 0.2; done
	measure prorata_wait "${@:2}"
	kill $router
	wait $router
}

# compare allows 15% in throughput, and 2 ms or 20% in wait.
compare() { # RATE CONTROL:FLOWS...
	through_linux "$@" >/tmp/linux
	through_prorata "$@" >/tmp/prorata
	paste /tmp/linux /tmp/prorata | awk -v rate="$1" '
		function distance(a, b) {return a > b ? a - b : b - a}
		{
			far = distance($2, $5) > 0.15 * $2 || distance($3, $6) > 2 && distance($3, $6) > 0.2 * $3
			far = far || $3 !~ /^[0-9]/ || $6 !~ /^[0-9]/
			printf "%-7s %-8s Linux %5s Mbit/s %5.1f ms   prorata %5s Mbit/s %5.1f ms%s\n", rate, $1, $2, $3, $5, $6, far ? "   DIFFERENT" : ""
			failed += far
		}
		END {exit failed || NR < 3}' || same=false
}

same=true
uname -sr
mkfifo /tmp/silent
make_network
seconds=80 compare 10mbit cubic:1 bbr:1 # BBR has a cycle of 10 s
compare 10mbit cubic:1
compare 10mbit cubic:4
compare 4mbit reno:4
if $same; then echo "Every check has passed."; fi
