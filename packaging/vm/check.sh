#!/usr/bin/env bash
# Boots Debian 12 in QEMU, with no uplink, and runs guest.sh in it: the package under
# systemd, on emulated cards. "./test.sh vm" installs what this needs, and calls it.
#
# The first run makes the system's disk, which takes root or sudo, and keeps it in the
# user's cache. DIST names a folder that build.sh has filled already.
#
# "check.sh fq_codel" runs fq_codel.sh instead, which compares that discipline with Linux's.
set -euo pipefail
cd "$(dirname "$0")/../.."
export PATH=$PATH:/usr/sbin:/sbin

if [[ $# -gt 1 || ${1:-fq_codel} != fq_codel ]]; then
	echo "usage: $0 [fq_codel]" >&2
	exit 2
fi

readonly packages=linux-image-amd64,systemd-sysv,udev,dbus,sudo,procps,iproute2,nftables,ethtool,wireguard-tools,iputils-ping,iperf3,curl
readonly cache=${XDG_CACHE_HOME:-$HOME/.cache}/prorata/vm-$(sha256sum <<<$packages | cut -c1-8)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# make_system fills a folder with the kernel, its initramfs and the disk.
make_system() { # FOLDER PACKAGES
	local root=$1/root
	mmdebstrap --variant=apt --architectures=amd64 --include="$2" \
		--setup-hook='mkdir -p "$1/etc/initramfs-tools/conf.d"; echo MODULES=list >"$1/etc/initramfs-tools/conf.d/few"' \
		--customize-hook='printf "%s\n" virtio_pci virtio_blk ext4 crc32c >>"$1/etc/initramfs-tools/modules"; chroot "$1" update-initramfs -u' \
		bookworm "$root"
	echo '127.0.0.1 localhost vm' >"$root/etc/hosts"
	echo vm >"$root/etc/hostname"
	echo '/dev/vdb /mnt ext4 defaults' >"$root/etc/fstab"
	install -m644 "$root"/boot/vmlinuz-* "$1/kernel"
	install -m644 "$root"/boot/initrd.img-* "$1/initramfs"
	mke2fs -q -t ext4 -d "$root" "$1/disk" 2G
	rm -rf --one-file-system "$root"
	touch "$1/whole"
}

if [[ ! -e $cache/whole ]]; then
	mkdir -p "$cache"
	as_root=()
	((EUID == 0)) || as_root=(sudo)
	"${as_root[@]}" bash -euc "$(declare -f make_system); rm -rf --one-file-system \"\$1/root\"; make_system \"\$@\"" - "$cache" "$packages"
fi

# boot runs the machine with $work/files as its second disk, and fails unless its checks pass.
boot() { # KERNEL_ARGUMENTS QEMU_OPTION...
	mke2fs -q -t ext4 -d "$work/files" "$work/files.img" 64M
	timeout 40m qemu-system-x86_64 -accel tcg -machine q35 -m 1536 -nodefaults -display none -serial stdio -no-reboot -snapshot \
		-kernel "$cache/kernel" -initrd "$cache/initramfs" \
		-drive "file=$cache/disk,format=raw,if=virtio" -drive "file=$work/files.img,format=raw,if=virtio" "${@:2}" \
		-append "root=/dev/vda rw console=ttyS0 quiet loglevel=2 panic=-1 fsck.mode=skip $1" \
		</dev/null | tee "$work/console"
	grep -q '^Every check has passed' "$work/console"
}

if (($#)); then
	mkdir "$work/files"
	cp packaging/vm/fq_codel.sh "$work/files"
	CGO_ENABLED=0 GOARCH=amd64 go build -o "$work/files" ./cmd/prorata
	# The guest's clock counts its instructions, one a nanosecond. So the waits that it
	# measures depend neither on the speed of emulation nor on this machine's other work.
	boot 'init=/bin/bash -- -c "mount /mnt; /mnt/fq_codel.sh; sleep 1; echo b >/proc/sysrq-trigger"' -icount shift=0,sleep=off
	exit
fi

[[ -n ${DIST:-} ]] || ARCHES=amd64 ROUTER_ARCHES='' packaging/build.sh "${DIST:=$work/dist}"
mkdir -p "$work/files/dist"
cp "$DIST"/prorata_*_amd64.deb "$work/files/dist"
cp packaging/vm/{guest,gateway}.sh "$work/files"
sed -n '/^```sh$/,/^```$/{/^```/!p}' docs/gateway.md >"$work/files/page.sh"

# Each pair of cards has a hub to itself. The last two bytes of a card's address say which it is.
cards=()
hub=0
for model in virtio-net-pci e1000e vmxnet3; do
	for end in 0 1; do
		cards+=(-netdev "hubport,id=n$hub$end,hubid=$hub" -device "$model,netdev=n$hub$end,mac=02:00:00:00:0$hub:0$end,romfile=")
	done
	hub=$((hub + 1))
done

boot 'systemd.show_status=no systemd.run="/bin/bash /mnt/guest.sh" systemd.run_success_action=poweroff-force systemd.run_failure_action=poweroff-force' \
	-smp 2 "${cards[@]}"
