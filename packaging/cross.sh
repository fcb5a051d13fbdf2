#!/usr/bin/env bash
# Runs the short tests on the architectures of small routers, from an amd64 machine.
#
#   packaging/cross.sh [PACKAGE_OR_FLAG...]     # of "go test"; ./... by default
#
# ARCHES overrides the list. All but 386 need Debian's qemu-user, and are many times slower.
set -euo pipefail
cd "$(dirname "$0")/.."
export CGO_ENABLED=0 GOMIPS=softfloat GOFLAGS="${GOFLAGS:-} -pgo=off"
unset CI # with which a test that skips would fail

declare -A emulators=([386]=env [arm]=qemu-arm [arm64]=qemu-aarch64 [mipsle]=qemu-mipsel)
status=0
for arch in ${ARCHES:-386 arm64 mipsle}; do
	emulator=${emulators[$arch]:-}
	if [[ -z $emulator ]]; then
		echo "cross.sh: ARCHES: unknown architecture $arch; use some of: ${!emulators[*]}" >&2
		exit 2
	elif ! command -v "$emulator" >/dev/null; then
		echo "cross.sh: $arch needs $emulator; install qemu-user" >&2
		exit 1
	fi
	echo "== $arch"
	GOARCH=$arch go test -short -vet=off -timeout 60m -exec "$emulator" "${@:-./...}" || status=1
done
exit "$status"
