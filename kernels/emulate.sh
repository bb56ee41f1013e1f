#!/usr/bin/env bash
# Runs the kernels' tests on an instruction set that this x86-64 Linux machine lacks.
#
#   kernels/emulate.sh aarch64          NEON, under qemu-user
#   kernels/emulate.sh avx512 VMLINUZ   AVX-512, on a Skylake server that Bochs emulates, booting this Linux kernel
#
# The first needs Rust's standard library for aarch64-unknown-linux-gnu, and Debian's qemu-user and
# gcc-aarch64-linux-gnu. The second needs Debian's bochs, bochs-term, bochsbios, vgabios, busybox-static, cpio,
# genisoimage, isolinux and syslinux-common; linux-image-cloud-amd64 has a suitable kernel.
set -euo pipefail
manifest=$(cd "$(dirname "$0")" && pwd)/Cargo.toml

aarch64() {
    CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER=aarch64-linux-gnu-gcc \
        CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_RUNNER="qemu-aarch64 -L /usr/aarch64-linux-gnu" \
        cargo test --locked --manifest-path "$manifest" --lib --target aarch64-unknown-linux-gnu
}

# QEMU has no AVX-512, and Bochs emulates only whole machines. So the tests go into the first file system of one.
avx512() {
    local tests library
    tests=$(cargo test --locked --manifest-path "$manifest" --lib --no-run --message-format json-render-diagnostics |
        sed -n 's/.*"executable":"\([^"]*\)".*/\1/p')
    work=$(mktemp -d)
    trap 'rm -rf "$work"' EXIT
    mkdir -p "$work/root/proc" "$work/disc"
    cp "$1" "$work/disc/linux"
    cp "$tests" "$work/root/tests"
    cd "$work"
    for library in $(ldd root/tests | grep -o '/[^ ]*'); do cp --parents "$library" root; done
    cp "$(command -v busybox)" root/busybox
    cat >root/init <<'END'
#!/busybox sh
/busybox mount -t proc proc /proc
/busybox grep -q avx512f /proc/cpuinfo && echo "this CPU has AVX-512" && /tests --color never
/busybox sleep 1
/busybox poweroff -f
END
    chmod +x root/init
    (cd root && find . | cpio --quiet -o -H newc) >disc/initrd
    cp /usr/lib/ISOLINUX/isolinux.bin /usr/lib/syslinux/modules/bios/ldlinux.c32 disc
    # Bochs misreports the size of a compacted register file, and Linux would then turn all of AVX off.
    echo "default linux initrd=initrd console=ttyS0 quiet mitigations=off clearcpuid=xsaves,xsavec" >disc/isolinux.cfg
    genisoimage -quiet -o disc.iso -b isolinux.bin -no-emul-boot -boot-load-size 4 -boot-info-table disc
    cat >bochsrc <<'END'
cpu: model=corei7_skylake_x, ips=50000000
megs: 512
ata0-master: type=cdrom, path=disc.iso, status=inserted
boot: cdrom
com1: enabled=1, mode=file, dev=console.txt
display_library: term
speaker: enabled=0
sound: driver=dummy
panic: action=fatal
log: /dev/null
END
    echo continue >debugger.txt
    # Its display needs a terminal, and it ends a power-off with a failing status.
    TERM=dumb script -qec "bochs -q -f bochsrc -rc debugger.txt" /dev/null </dev/null >/dev/null || true
    cat console.txt
    grep -q '^test result: ok' console.txt
}

case "$#:${1:-}" in
1:aarch64) aarch64 ;;
2:avx512) avx512 "$2" ;;
*) echo "usage: $0 aarch64, or $0 avx512 VMLINUZ" >&2 && exit 2 ;;
esac
