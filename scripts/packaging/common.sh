# shellcheck shell=bash disable=SC2034
# Shared by the packaging scripts, which source it from the top of the checkout.

# Toolchains, compiled dependencies and the Debian root are kept here between runs.
cache=${PACKAGING_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/gavazzi-exporter-packaging}
mkdir -p "$cache"

say() { printf '== %s\n' "$*" >&2; }

die() {
    printf 'FAILED: %s\n' "$*" >&2
    exit 1
}

as_root() {
    if ((EUID == 0)); then "$@"; else sudo "$@"; fi
}

# Installs those of the named Debian packages that are missing.
need_packages() {
    local package missing=()
    for package; do
        [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] || missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    say "installing ${missing[*]}"
    as_root apt-get update -qq >&2
    as_root env DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends "${missing[@]}" >&2
}

# A key of Cargo.toml's [package] table.
manifest_value() { sed -n "s/^$1 = \"\(.*\)\"/\1/p" Cargo.toml | head -n 1; }

debian_toolchain=$cache/rustc-$(manifest_value rust-version)

declare -A rust_target=(
    [amd64]=x86_64-unknown-linux-gnu [arm64]=aarch64-unknown-linux-gnu [armhf]=armv7-unknown-linux-gnueabihf
)
declare -A gnu_target=([amd64]=x86_64-linux-gnu [arm64]=aarch64-linux-gnu [armhf]=arm-linux-gnueabihf)
declare -A emulator=([amd64]=qemu-x86_64 [arm64]=qemu-aarch64 [armhf]=qemu-arm)
native=$(dpkg --print-architecture)

# Sets the array `runner` to the words that go before a binary for architecture $1 to run it here.
choose_runner() {
    runner=()
    [[ $1 != "$native" ]] || return 0
    need_packages qemu-user "libc6-$1-cross" "libgcc-s1-$1-cross"
    runner=("${emulator[$1]}" -L "/usr/${gnu_target[$1]}")
}

package_file() { echo "dist/gavazzi-exporter_$(manifest_value version)-1_$1.deb"; }

# Cargo goes by file times, so in a cache that checkouts share it could take another checkout's binary for fresh.
forget_our_crate() { cargo clean --quiet --release --package gavazzi-exporter --target "$1"; }
