#!/usr/bin/env bash
# Tries each way of installing, outside the checkout, in namespaces of its own.
# It takes minutes, so test.sh leaves it out.
#
#   packaging/check.sh [deb] [tarball] [clone] [library] [image]     # all, by default
#
# It needs iproute2, ping and tshark; "deb" also man and systemd-analyze, and "image"
# buildah and root. "clone" and "library" take what is committed. DIST names a
# folder that build.sh has filled already, and DEMO=no leaves the demo out.
set -euo pipefail
umask 022
cd "$(dirname "$0")/.."
export PATH=$PATH:/usr/sbin:/sbin

readonly checkout=$PWD
arch=$(go env GOARCH)
work=$(mktemp -d)
chmod 755 "$work"
trap 'rm -rf "$work"' EXIT

ordinary=()
((EUID)) || ordinary=(setpriv --reuid 65534 --regid 65534 --clear-groups)

# ping_through runs a command as the router between two hosts. It needs a network
# and a mount namespace to itself.
ping_through() {
	mount -t tmpfs none /run
	local host n=0
	for host in a b; do
		ip netns add $host
		ip link add eth$n type veth peer name eth0 netns $host
		ip address add 198.18.$n.1/24 dev eth$n && ip link set eth$n up
		ip -n $host address add 198.18.$n.2/24 dev eth0 && ip -n $host link set eth0 up
		ip -n $host route add default via 198.18.$n.1
		n=$((n + 1))
	done
	echo 0 >/proc/sys/net/ipv4/ip_forward
	if ip netns exec a ping -c 1 -W 1 198.18.1.2 >/dev/null; then
		echo "the hosts reach each other without a router" >&2
		exit 1
	fi

	"$@" &
	trap "kill $! && wait" EXIT
	for _ in {1..100}; do
		[[ $(ip rule) == *"iif eth1 blackhole"* ]] && break
		sleep 0.2
	done
	ip netns exec a ping -q -c 5 -i 0.2 -w 20 198.18.1.2
}

forwards() { # ISOLATION... -- COMMAND...
	local isolation=()
	while [[ $1 != -- ]]; do isolation+=("$1") && shift; done
	shift
	(cd / && "${isolation[@]}" --net --mount bash -euc "$(declare -f ping_through); ping_through \"\$@\"" - "$@")
}

works() { # PROGRAM CONFIGS
	"$1" version
	forwards "${ordinary[@]}" unshare --map-root-user -- "$1" run -c "$2/conditioning.yaml"
	[[ ${DEMO:-} == no ]] || (cd / && "${ordinary[@]}" "$1" demo)
}

# dissects checks that tshark loads the installed dissector.
dissects() { # PREFIX
	local shimmed='000000 02 00 00 00 00 01 02 00 00 00 00 02 88 b5 01 00 00 02 80 00 00 00 00 00 08 00'
	text2pcap -q - - <<<"$shimmed" |
		HOME=$work tshark -n -X "lua_script:$1/share/prorata/prorata.lua" -r - -T fields -e prorata.count | grep -x 2.5
}

built() {
	if [[ -z ${DIST:-} ]]; then
		DIST=$work/dist
		ARCHES=$arch packaging/build.sh "$DIST"
	fi
}

cloned() { [[ -d $work/clone ]] || git clone --quiet "file://$checkout" "$work/clone"; }

check_deb() {
	built
	local root=$work/root page
	local dpkg=(dpkg --root="$root" --log=/dev/null --force-script-chrootless --force-not-root)
	mkdir -p "$root"/var/lib/dpkg/{info,updates}
	touch "$root/var/lib/dpkg/status"
	"${dpkg[@]}" --install "$DIST"/*_"$arch".deb

	for page in "$root"/usr/share/man/man1/*; do
		man --warnings --local-file "$page" 2>&1 >/dev/null | diff - /dev/null
	done
	bash -n "$root/usr/share/bash-completion/completions/prorata"
	sed "s,/usr/bin/,$root&," "$root/usr/lib/systemd/system/prorata.service" >"$work/prorata.service"
	MANPATH=$root/usr/share/man systemd-analyze verify "$work/prorata.service" 2>&1 | diff - /dev/null

	dissects "$root/usr"
	works "$root/usr/bin/prorata" "$root/usr/share/doc/prorata/configs"
	"${dpkg[@]}" --purge prorata
	[[ ! -e $root/usr ]]
}

check_tarball() {
	built
	mkdir "$work/local"
	tar -C "$work/local" --strip-components=1 -xf "$DIST"/*_"$arch".tar.gz
	dissects "$work/local"
	DEMO=no works "$work/local/bin/prorata" "$work/local/share/doc/prorata/configs"
}

check_clone() {
	cloned
	CGO_ENABLED=0 GOBIN=$work/bin go -C "$work/clone" install -trimpath ./cmd/prorata
	works "$work/bin/prorata" "$work/clone/configs"
}

check_library() {
	cloned
	local module
	module=$(go list -m)
	mkdir "$work/user"
	sed 's/^package aqm_test/package main/; s/^func Example/func main/' aqm/example_test.go >"$work/user/main.go"
	(
		cd "$work/user"
		go mod init example.org/user
		go mod edit -require "$module@v0.0.0" -replace "$module=../clone"
		go run -mod=mod -trimpath . | grep -x '1 : 2.0 : 4.0'
	)
}

# The builder is made from this machine's Go, and gets its modules from this
# machine's cache, so the build needs no network.
check_image() {
	local buildah=(buildah --root "$work/images" --runroot "$work/running" --storage-driver vfs) container file
	go mod download
	container=$("${buildah[@]}" from scratch)
	"${buildah[@]}" copy --quiet "$container" "$(go env GOROOT)" /usr/local/go
	for file in /bin/sh $(ldd /bin/sh | grep -o '/[^ ]*'); do
		"${buildah[@]}" copy --quiet "$container" "$(realpath "$file")" "$file"
	done
	"${buildah[@]}" config --env PATH=/usr/local/go/bin --env GOPROXY=off --env GOMODCACHE=/modules \
		--env GOCACHE=/cache --env GOTMPDIR=/cache --env HOME=/cache "$container"
	"${buildah[@]}" commit --quiet --rm "$container" localhost/go

	unshare --net "${buildah[@]}" build --isolation chroot --pull-never --build-arg BUILDER=localhost/go --build-arg VERSION=v0.0.0-check \
		--volume "$(go env GOMODCACHE):/modules:ro" --volume "$(go env GOCACHE):/cache" --tag localhost/prorata .
	container=$("${buildah[@]}" from --pull-never localhost/prorata)
	local run=("${buildah[@]}" run --isolation chroot --cap-add CAP_NET_ADMIN,CAP_NET_RAW "$container" /prorata)
	unshare --net "${run[@]}" version | grep v0.0.0-check
	forwards unshare --pid --fork --mount-proc -- "${run[@]}" run -c /configs/conditioning.yaml
}

(($#)) || set -- deb tarball clone library image
for way; do
	echo "== $way"
	"check_$way"
done
echo "== passed"
