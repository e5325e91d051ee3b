# shellcheck shell=bash disable=SC2154
# A fresh Debian 12 in $root, for the checks that boot one. It has no network but its own loopback.

need_root
need_packages systemd-container
root=$scratch/root
template=$(debian_root debian-systemd systemd,dbus)
cp -a "$template" "$root"
mkdir "$root/check"

# Fetches packages beforehand, so that `apt install` in the container needs no network.
fetch_for_guest() {
    local apt=(apt-get -qq -o "Dir=$root" -o "Dir::State::status=$root/var/lib/dpkg/status" -o APT::Sandbox::User=root)
    "${apt[@]}" update
    "${apt[@]}" install --download-only --no-install-recommends "$@"
}

# Usage: boot_and_run SCRIPT. It is one of scripts/packaging/checks, and ends by making /check/passed.
boot_and_run() {
    cp scripts/packaging/{broker.sh,probe.sh,"checks/$1"} "$root/check"
    cat >"$root/etc/systemd/system/check.service" <<UNIT
[Unit]
Wants=multi-user.target
After=multi-user.target
SuccessAction=poweroff-force
FailureAction=poweroff-force

[Service]
Type=oneshot
TimeoutStartSec=15min
ExecStart=/check/$1
StandardOutput=file:/check/log
UNIT

    # The container's systemd takes over the cgroup that it starts in, so it gets one of its own.
    cgroup=$(findmnt --noheadings --first-only --types cgroup2 --output TARGET)/gavazzi-exporter-check-$$
    mkdir "$cgroup"
    trap 'clean_up; find "$cgroup" -depth -type d -delete' EXIT
    (
        echo "$BASHPID" >"$cgroup/cgroup.procs"
        # Without bpf, systemd cannot enforce a device list, and a unit that locks out serial ports would pass.
        SYSTEMD_NSPAWN_UNIFIED_HIERARCHY=1 exec systemd-nspawn --quiet --directory "$root" --register=no --keep-unit \
            --private-network --link-journal=no --console=pipe --system-call-filter=bpf \
            --boot -- systemd.unit=check.service
    ) </dev/null >"$scratch/console" 2>&1 &
    wait $! || true

    cat "$root/check/log" || cat "$scratch/console"
    # The container's exit status says nothing about the steps.
    expect "every step passed" test -e "$root/check/passed"
}
