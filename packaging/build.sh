#!/usr/bin/env bash
# Builds a static program, a tarball and a .deb for each architecture, and the
# router-only program for those and for the 32-bit ones of small routers.
#
#   packaging/build.sh [FOLDER]     # dist, by default
#
# It needs Go, GNU tar and dpkg-deb. ARCHES, ROUTER_ARCHES, VERSION and MAINTAINER override
# the defaults; outside a git checkout the last two, and SOURCE_DATE_EPOCH, are needed.
set -euo pipefail
umask 022

out=$(realpath -m "${1:-$(dirname "$0")/../dist}")
cd "$(dirname "$0")/.."

# A tag, or else a version in the form that Go gives to a commit without one.
describe() {
	git describe --tags --exact-match --match 'v[0-9]*' 2>/dev/null ||
		TZ=UTC git log -1 --abbrev=12 --date=format-local:%Y%m%d%H%M%S --format=v0.0.0-%cd-%h
}

version=${VERSION:-$(describe)}
maintainer=${MAINTAINER:-$(git log -1 --format='%an <%ae>')}
SOURCE_DATE_EPOCH=${SOURCE_DATE_EPOCH:-$(git log -1 --format=%ct)}
export SOURCE_DATE_EPOCH CGO_ENABLED=0

# To dpkg, "~" marks what comes before a release, as "-" does to Go.
number=${version#v}
deb_version=${number/-/\~}
deb_version=${deb_version//-/.}
if [[ ! $deb_version =~ ^[0-9][0-9A-Za-z.+~]*$ ]]; then
	echo "build.sh: VERSION=$version: use one such as v1.2.0" >&2
	exit 2
fi

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

compile() { go build -trimpath -ldflags "-s -X main.version=$version" -o "$1" "${@:2}" ./cmd/prorata; } # OUTPUT FLAG...

# What every architecture shares, laid out as under /usr.
gather() {
	local share=$work/common/share
	local doc=$share/doc/prorata
	mkdir -p "$doc" "$share"/{man/man1,bash-completion/completions,zsh/vendor-completions,fish/vendor_completions.d}

	compile "$work/prorata"
	"$work/prorata" completion bash >"$share/bash-completion/completions/prorata"
	"$work/prorata" completion zsh >"$share/zsh/vendor-completions/_prorata"
	"$work/prorata" completion fish >"$share/fish/vendor_completions.d/prorata.fish"
	"$work/prorata" manual "$share/man/man1"
	gzip -9n "$share"/man/man1/*

	cp -r --no-preserve=mode --parents README.md CONTRIBUTING.md LICENSE docs configs packaging/prorata.service packaging/openwrt.init "$doc"
	rm -r "$doc/configs/grafana/generate"
	find "$doc" -name '*.go' -delete
	notices >"$doc/copyright"
	install -Dm644 configs/wireshark/prorata.lua "$share/prorata/prorata.lua"
	install -Dm644 packaging/prorata.service "$work/common/lib/systemd/system/prorata.service"
}

# The program's licence, and those of all that is linked into it.
notices() {
	local module folder file
	cat LICENSE
	{
		echo "Go $(go env GOROOT)"
		find internal -name LICENSE -printf '%h %h\n' | sort
		GOOS=linux go list -deps -f '{{with .Module}}{{if not .Main}}{{.Path}} {{.Dir}}{{end}}{{end}}' ./cmd/prorata | sort -u
	} | while read -r module folder; do
		for file in "$folder"/{LICEN[CS]E,COPYING,NOTICE}*; do
			[[ -f $file ]] || continue
			printf '\n======== %s: %s\n\n' "$module" "${file##*/}"
			cat "$file"
		done
	done
}

package() {
	local arch=$1 name=prorata_${number}_linux_$1
	local root=$work/$arch

	mkdir -p "$root"/{DEBIAN,etc/prorata}
	cp -r "$work/common" "$root/usr"
	GOOS=linux GOARCH=$arch compile "$root/usr/bin/prorata"
	cp "$root/usr/bin/prorata" "$out/$name"

	local control size
	control=$(<packaging/debian/control)
	size=$(du -sk --apparent-size "$root/usr" | cut -f1)
	control=${control/@VERSION@/$deb_version}
	control=${control/@ARCH@/$arch}
	control=${control/@SIZE@/$size}
	printf '%s\n' "${control/@MAINTAINER@/"$maintainer"}" >"$root/DEBIAN/control"
	install packaging/debian/{postinst,prerm,postrm} "$root/DEBIAN"
	(cd "$root" && find usr -type f -print0 | sort -z | xargs -0 md5sum >DEBIAN/md5sums)
	dpkg-deb --root-owner-group -Zxz -z2 --build "$root" "$out/$name.deb" >/dev/null

	# The tarball is for /usr/local.
	sed -i s,/usr/bin/,/usr/local/bin/, "$root/usr/lib/systemd/system/prorata.service"
	mv "$root/usr/share/zsh/"{vendor-completions,site-functions}
	mv "$root/usr" "$root/$name"
	tar -C "$root" --sort=name --owner=0 --group=0 --numeric-owner --mtime="@$SOURCE_DATE_EPOCH" -czf "$out/$name.tar.gz" "$name"
}

mkdir -p "$out"
gather
for arch in ${ARCHES:-amd64 arm64}; do
	package "$arch"
done
# The profile would have more code inlined. Few MIPS routers have a floating-point unit.
for arch in ${ROUTER_ARCHES-${ARCHES:-amd64 arm64 arm mipsle}}; do
	GOOS=linux GOARCH=$arch GOMIPS=softfloat compile "$out/prorata-router_${number}_linux_$arch" -tags routeronly -pgo=off
done
cd "$out"
sha256sum prorata*"_${number}_"* | tee SHA256SUMS
