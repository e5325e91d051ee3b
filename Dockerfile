ARG BUILD_IMAGE=rust:1-slim-bookworm
ARG RUNTIME_IMAGE=debian:bookworm-slim

FROM ${BUILD_IMAGE} AS build
WORKDIR /src
COPY . .
RUN cargo install --locked --path . --root /out && scripts/packaging/licences >/out/third-party-licences

FROM ${RUNTIME_IMAGE}
# Debian's dialout group has the same number, 20, on Raspberry Pi OS and Ubuntu, so their ports open as they are.
RUN groupadd --gid 19602 gavazzi-exporter \
    && useradd --no-log-init --uid 19602 --gid 19602 --groups dialout --home-dir /nonexistent \
        --shell /usr/sbin/nologin gavazzi-exporter \
    && install -d -o 19602 -g 19602 /run/gavazzi-exporter /var/lib/gavazzi-exporter
# A mount would follow the link, and the host's zone would then go by the name Etc/UTC.
RUN if [ -L /etc/localtime ]; then cp --remove-destination "$(readlink -f /etc/localtime)" /etc/localtime; fi
COPY config/config.toml /etc/gavazzi-exporter/config.toml
COPY deploy/docker/healthcheck /usr/local/bin/healthcheck
# For an MQTT broker whose certificate is from a public authority.
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /out/bin/gavazzi-exporter /usr/local/bin/gavazzi-exporter
COPY --from=build /src/LICENSE /out/third-party-licences /usr/share/doc/gavazzi-exporter/
USER 19602
ENV STATE_DIRECTORY=/var/lib/gavazzi-exporter
# They hold the control socket and the history, and stay writable under --read-only.
VOLUME /run/gavazzi-exporter /var/lib/gavazzi-exporter
EXPOSE 19602
HEALTHCHECK --interval=30s --timeout=10s --start-period=10s CMD ["/usr/local/bin/healthcheck"]
ENTRYPOINT ["/usr/local/bin/gavazzi-exporter"]
