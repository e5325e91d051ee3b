# shellcheck shell=bash
# Watching a running daemon. Needs only bash and coreutils, so that it also works in a minimal container.

# Usage: wait_for DESCRIPTION COMMAND...
wait_for() {
    local deadline=$((SECONDS + 150))
    until "${@:2}"; do
        if ((SECONDS > deadline)); then
            echo "FAILED: gave up waiting until $1" >&2
            exit 1
        fi
        sleep 0.5
    done
    echo "ok: $1"
}

# Usage: expect DESCRIPTION COMMAND...
expect() {
    if ! "${@:2}"; then
        echo "FAILED: expected that $1" >&2
        exit 1
    fi
    echo "ok: $1"
}

fails() { ! "$@"; }

listening() { (: <>"/dev/tcp/127.0.0.1/$1") 2>/dev/null; }

free_port() {
    local port=$((20000 + RANDOM % 10000))
    while listening "$port"; do ((port++)); done
    echo "$port"
}

# Usage: fetch PORT PATH
fetch() (
    exec 3<>"/dev/tcp/127.0.0.1/$1" || exit
    printf 'GET %s HTTP/1.0\r\n\r\n' "$2" >&3
    timeout 10 cat <&3
) 2>/dev/null

# Usage: serves PORT PATH PATTERN
serves() { grep -qE "$3" <<<"$(fetch "$1" "$2")"; }

# True once the demo on port $1 has all its meters up and exports a voltage.
serves_demo() {
    serves "$1" /metrics '^meter_phase_voltage_volts\{.*meter="incomer"' && ! serves "$1" /metrics '^meter_up\{.* 0$'
}

# Reads 000Bh of unit 1 from the Modbus server on port $1. The simulated EM540's code is 06E0h.
gives_model_code() (
    exec 3<>"/dev/tcp/127.0.0.1/$1" || exit
    printf '\x00\x01\x00\x00\x00\x06\x01\x04\x00\x0b\x00\x01' >&3
    [[ $(timeout 5 head -c 11 <&3 | od -An -tx1) == *' 04 02 06 e0' ]]
) 2>/dev/null
