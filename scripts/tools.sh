# shellcheck shell=bash
# Installs the checking tools. scripts/lint and scripts/interop source it from the top of the checkout.

venv=$PWD/target/venv
node_tools=$PWD/interop/grafana

as_root() {
    if ((EUID == 0)); then "$@"; else sudo "$@"; fi
}

apt_install() {
    echo "installing $*" >&2
    as_root apt-get update -qq >&2
    as_root env DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends "$@" >&2
}

# Takes COMMAND:PACKAGE pairs, and installs the Debian packages of the missing commands.
need_commands() {
    local pair missing=()
    for pair; do
        command -v "${pair%:*}" >/dev/null || missing+=("${pair#*:}")
    done
    ((${#missing[@]} == 0)) || apt_install "${missing[@]}"
}

# Unpacked rather than installed: Debian's package would start a server that listens to the network.
need_prometheus() {
    local folder=$PWD/target/prometheus
    PATH=$PATH:$folder/usr/bin
    command -v prometheus >/dev/null && command -v promtool >/dev/null && return
    mkdir -p "$folder"
    (
        cd "$folder" || exit
        rm -f ./*.deb
        if ! apt-get download -qq prometheus 2>/dev/null; then
            as_root apt-get update -qq
            apt-get download -qq prometheus
        fi
        dpkg -x ./*.deb .
    )
}

need_python_tools() {
    cmp -s interop/requirements.txt "$venv/requirements.txt" && return
    python3 -c 'import ensurepip' 2>/dev/null || apt_install python3-venv
    python3 -m venv --clear "$venv"
    "$venv/bin/pip" install --quiet --disable-pip-version-check -r interop/requirements.txt
    cp interop/requirements.txt "$venv/"
}

need_node_tools() {
    need_commands npm:npm
    cmp -s "$node_tools/package-lock.json" "$node_tools/node_modules/.installed" && return
    (cd "$node_tools" && npm ci --ignore-scripts --no-audit --no-fund --loglevel=error)
    cp "$node_tools/package-lock.json" "$node_tools/node_modules/.installed"
}
