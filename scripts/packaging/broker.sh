# shellcheck shell=bash
# A mosquitto with TLS and a password, for the checks that publish to one.

# Usage: run_broker FOLDER NAME PORT. It makes the certificate FOLDER/broker.crt for NAME; "meters" logs in with "secret".
run_broker() {
    mkdir -p "$1"
    openssl req -x509 -nodes -newkey rsa:2048 -subj /CN=broker -addext "subjectAltName=DNS:$2" \
        -addext basicConstraints=CA:FALSE -keyout "$1/broker.key" -out "$1/broker.crt" 2>/dev/null
    mosquitto_passwd -b -c "$1/users" meters secret
    printf '%s\n' "user $(id -un)" 'log_dest none' "password_file $1/users" "listener $3 127.0.0.1" \
        "certfile $1/broker.crt" "keyfile $1/broker.key" >"$1/mosquitto.conf"
    mosquitto -c "$1/mosquitto.conf" &
    wait_for "the broker listens" listening "$3"
}

# Usage: publishes EXPORTER_PORT
publishes() {
    serves "$1" /metrics '^gavazzi_exporter_output_up\{output="mqtt"\} 1' &&
        serves "$1" /metrics '^gavazzi_exporter_mqtt_messages_total [1-9]'
}
