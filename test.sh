#!/usr/bin/env bash
# Runs every check. On Debian it first installs what is missing, which takes
# root or sudo; the checks themselves need only user namespaces, but for those of AF_XDP.
#
# "./test.sh quick" leaves out the race detector, and the tests that need
# namespaces, other programs or a long simulation. It installs only Go and the linter.
#
# "./test.sh vm" runs other checks instead: the package in a virtual machine, on Debian's kernel.
# "./test.sh cross" runs the short tests on the architectures of small routers.
set -euo pipefail
cd "$(dirname "$0")"

case $#:${1:-} in
0:) readonly mode=all ;;
1:quick | 1:vm | 1:cross) readonly mode=$1 ;;
*)
	echo "test.sh: unknown argument: $*" >&2
	echo "usage: ./test.sh          run every check" >&2
	echo "       ./test.sh quick    run the build, the linter and the short tests" >&2
	echo "       ./test.sh vm       run the package in a virtual machine" >&2
	echo "       ./test.sh cross    run the short tests on 386, arm64 and mipsle" >&2
	exit 2
	;;
esac

readonly linter=v2.15.0
readonly fallback_go=go1.27.3 # fetched only if the machine's Go is too old
readonly tools=${XDG_CACHE_HOME:-$HOME/.cache}/prorata
export GOFLAGS="${GOFLAGS:-} -pgo=off" # or each dependency would be compiled twice more
export PATH=$PATH:/usr/local/go/bin:/usr/sbin:/sbin

install_packages() {
	local needed=(go:golang-go) missing=() entry sudo=
	[[ $mode != vm ]] || needed+=(git:git qemu-system-x86_64:qemu-system-x86 mmdebstrap:mmdebstrap mke2fs:e2fsprogs)
	[[ $mode != cross ]] || needed+=(qemu-mipsel:qemu-user)
	[[ $mode != all ]] || needed+=(gcc:gcc curl:curl ip:iproute2 ping:iputils-ping
		iperf3:iperf3 ethtool:ethtool setpriv:util-linux mount:mount nft:nftables
		traceroute:traceroute tracepath:iputils-tracepath bird:bird2 tshark:tshark
		prometheus:prometheus chromium:chromium)
	for entry in "${needed[@]}"; do
		command -v "${entry%:*}" >/dev/null || missing+=("${entry#*:}")
	done
	((${#missing[@]})) || return 0

	if ! command -v apt-get >/dev/null; then
		echo "test.sh: install these first: ${missing[*]}" >&2
		exit 1
	fi
	((EUID == 0)) || sudo=sudo
	$sudo apt-get update -qq
	$sudo env DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends \
		ca-certificates libc6-dev "${missing[@]}"
}

# Debian's Go is older than go.mod asks for. But Go's releases are also modules,
# which any Go can download and verify.
find_go() {
	go list -m >/dev/null 2>&1 && return 0

	local module root=$tools/$fallback_go
	module=golang.org/toolchain@v0.0.1-$fallback_go.linux-$(go env GOARCH)
	if [[ ! -x $root/bin/go ]]; then
		(cd / && go mod download "$module")
		mkdir -p "$root"
		cp -r --no-preserve=mode "$(go env GOMODCACHE)/$module/." "$root"
		find "$root" -name _go.mod -execdir cp _go.mod go.mod \;
		chmod -R +x "$root/pkg/tool" "$root/bin"
	fi
	export PATH=$root/bin:$PATH
	unset GOROOT
}

step() {
	echo "== $*"
	"$@"
}

install_packages
find_go
[[ $mode != vm ]] || exec packaging/vm/check.sh
[[ $mode != cross ]] || exec packaging/cross.sh
export GOBIN=$tools/lint-$linter-$(go env GOVERSION)
[[ -x $GOBIN/golangci-lint ]] || step go install "github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$linter"
export PATH=$GOBIN:$PATH

step env CGO_ENABLED=0 go build ./...
step go vet ./...
step golangci-lint run
step env -C configs/grafana/generate golangci-lint run
step env -C examples/deadline golangci-lint run

# With CI set, a test that skips would fail, and here many skip on purpose.
if [[ $mode == quick ]]; then
	step env -u CI CGO_ENABLED=0 go test -short -count=1 ./...
	exit
fi

# Public captures are an extra input for the parsers.
[[ ! -d ../shared/captures ]] || export PRORATA_TEST_CAPTURES=${PRORATA_TEST_CAPTURES:-$PWD/../shared/captures}

# The tests that use namespaces or other programs have time limits, and spend most of their time
# waiting. Those of e2e judge rates too, so they have the machine to themselves. The others
# only compute, and run throughout on a core that would otherwise be idle.
live=() computing=()
while read -r package imports; do
	case "$package $imports" in
	*/internal/e2e\ *) ;;
	*/internal/lab/labtest[]\ ]* | */internal/lab/namespaces[]\ ]*) live+=("$package") ;;
	*) computing+=("$package") ;;
	esac
done < <(go list -f '{{if or .TestGoFiles .XTestGoFiles}}{{.ImportPath}} {{.TestImports}} {{.XTestImports}}{{end}}' ./...)

readonly go_test=(go test -race -vet=off -count=1 -timeout 20m)
step chrt --idle 0 "${go_test[@]}" "${computing[@]}" &
background=$!
status=0
step "${go_test[@]}" -p 4 "${live[@]}" || status=$?
step "${go_test[@]}" ./internal/e2e || status=$?
wait "$background"
exit "$status"
