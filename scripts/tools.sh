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

# Usage: unpack FOLDER PACKAGE...
unpack() (
    rm -rf "$1"
    mkdir -p "$1"
    cd "$1" || exit
    if ! apt-get download -qq "${@:2}" 2>/dev/null; then
        as_root apt-get update -qq
        apt-get download -qq "${@:2}"
    fi
    for package in ./*.deb; do dpkg -x "$package" .; done
    rm ./*.deb
    echo "${*:2}" >unpacked
)

# Unpacked rather than installed: each of these packages would start a server that listens to the network.
need_servers() {
    local folder=$PWD/target/servers packages=(prometheus prometheus-alertmanager victoria-metrics)
    local templates=/usr/share/prometheus/alertmanager
    PATH=$folder/usr/bin:$PATH
    [[ $(cat "$folder/unpacked" 2>/dev/null) == "${packages[*]}" ]] || unpack "$folder" "${packages[@]}"
    # Debian's Alertmanager looks for its two templates nowhere else.
    [[ -f $templates/default.tmpl ]] || as_root install -D -m 644 -t "$templates" "$folder$templates"/*.tmpl
}

# Unpacked for the same reason.
need_collectd() {
    export COLLECTD_ROOT=$PWD/target/collectd
    [[ -f $COLLECTD_ROOT/unpacked ]] || unpack "$COLLECTD_ROOT" collectd-core libmodbus5 >&2
}

need_python_tools() {
    cmp -s interop/requirements.txt "$venv/requirements.txt" && return
    python3 -c 'import ensurepip' 2>/dev/null || apt_install python3-venv
    python3 -m venv --clear "$venv"
    "$venv/bin/pip" install --quiet --disable-pip-version-check -r interop/requirements.txt
    cp interop/requirements.txt "$venv/"
}

# Unpacked for the same reason as the other servers.
need_mosquitto() {
    local folder=$PWD/target/mosquitto
    PATH=$folder/usr/sbin:$folder/usr/bin:$PATH
    [[ -f $folder/unpacked ]] || unpack "$folder" mosquitto
    [[ $(ldd "$folder/usr/sbin/mosquitto") != *"not found"* ]] || apt_install libdlt2 libwrap0
}

# Only fetched, for its tables: it needs a newer Python than Debian 12 has. Call need_python_tools first.
need_home_assistant() {
    local version=2026.12.2 folder=$PWD/target/home-assistant
    export HOME_ASSISTANT_WHEEL=$folder/homeassistant-$version-py3-none-any.whl
    [[ -f $HOME_ASSISTANT_WHEEL ]] || "$venv/bin/pip" download --quiet --disable-pip-version-check --no-deps \
        --python-version 3.14.9 --only-binary :all: --dest "$folder" "homeassistant==$version"
}

need_node_tools() {
    need_commands npm:npm
    cmp -s "$node_tools/package-lock.json" "$node_tools/node_modules/.installed" && return
    (cd "$node_tools" && npm ci --ignore-scripts --no-audit --no-fund --loglevel=error)
    cp "$node_tools/package-lock.json" "$node_tools/node_modules/.installed"
}
