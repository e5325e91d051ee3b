# shellcheck shell=bash
# The start of every release check: a scratch folder, and an end to whatever the check leaves running.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/../.."
source scripts/packaging/common.sh
source scripts/packaging/probe.sh

scratch=$(mktemp -d)
clean_up() {
    local job
    for job in $(jobs -p); do kill "$job" 2>/dev/null || true; done
    wait
    rm -rf --one-file-system "$scratch"
}
trap clean_up EXIT

need_root() { ((EUID == 0)) || die "this check starts containers, so it must run as root"; }

built_package() {
    [[ -f $(package_file "$1") ]] || die "$(package_file "$1") is missing: run scripts/build-packages"
    package_file "$1"
}

# Usage: debian_root NAME PACKAGE,PACKAGE. Prints the folder of a minimal Debian 12, which callers leave unchanged.
debian_root() {
    local root=$cache/$1
    if [[ ! -d $root ]]; then
        need_packages debootstrap
        rm -rf --one-file-system "$root.partial"
        debootstrap --variant=minbase --include="$2" bookworm "$root.partial" >&2 || die "debootstrap failed"
        rm -f "$root.partial"/var/cache/apt/archives/*.deb
        mv "$root.partial" "$root"
    fi
    echo "$root"
}

# For the checks that compile the crate again only to show that no source file is missing.
unoptimised=(
    "CARGO_TARGET_DIR=$cache/target-unoptimised" "CARGO_BUILD_TARGET=${rust_target[$native]}"
    CARGO_PROFILE_RELEASE_OPT_LEVEL=0 CARGO_PROFILE_RELEASE_LTO=off CARGO_PROFILE_RELEASE_CODEGEN_UNITS=16
)
forget_unoptimised_build() { (export "${unoptimised[@]}" && forget_our_crate "$CARGO_BUILD_TARGET"); }
