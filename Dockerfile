# Any Debian-like images work, if RUN_IMAGE's C library is no older than BUILD_IMAGE's.
ARG BUILD_IMAGE=rust:1.95-bookworm
ARG RUN_IMAGE=debian:bookworm-slim

# Splits the tree in three, so that each later layer is rebuilt only when its own part changes:
# /pipelines, /source, and /outline, which has the Cargo manifests and a stub for each target.
FROM ${RUN_IMAGE} AS parts
COPY . /source
WORKDIR /source
RUN mkdir /pipelines /outline \
    && find pipelines -maxdepth 1 -name '*.toml' ! -name Cargo.toml -exec mv -t /pipelines {} + \
    && chmod -R a+rX /pipelines \
    && find . -name 'Cargo.*' -exec cp --parents -t /outline {} + \
    && for target in $(find . -name lib.rs -o -name main.rs -o -path '*/benches/*.rs'); do \
        printf '//! A stub.\n#![allow(unused)]\nfn main() {}\n' | install -D /dev/stdin "/outline/$target"; \
    done

FROM ${BUILD_IMAGE} AS dependencies
RUN command -v cmake || { apt-get update -q && apt-get install -qy --no-install-recommends cmake; }
WORKDIR /source
COPY --from=parts /outline .
RUN cargo build --locked --release

FROM dependencies AS program
COPY --from=parts /source .
# Cargo compares modification times. Without the touch, it would keep its build of the stubs.
RUN find . -path ./target -prune -o \( -name lib.rs -o -name main.rs \) -exec touch {} + \
    && cargo build --locked --release \
    && strip -o /foreflow "${CARGO_TARGET_DIR:-target}/release/foreflow"

FROM ${RUN_IMAGE}
RUN install -d -o 10001 -g 10001 /var/lib/foreflow
COPY --from=program /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=program /foreflow /usr/local/bin/
COPY --from=parts /pipelines /etc/foreflow
ENV SSL_CERT_FILE=/etc/ssl/certs/ca-certificates.crt
USER 10001:10001
WORKDIR /var/lib/foreflow
EXPOSE 8080
# Bash can open a socket, which saves installing curl.
HEALTHCHECK --interval=5s --timeout=5s --start-period=10s CMD ["bash", "-c", \
    "exec 3<>/dev/tcp/127.0.0.1/8080 && printf 'GET /healthz HTTP/1.0\\r\\n\\r\\n' >&3 && reply=$(cat <&3) && echo \"${reply##*$'\\n'}\" && [[ $reply == HTTP/1.?' 200 '* ]]"]
# foreflow runs as PID 1, so SIGTERM reaches it: it drains, checkpoints and exits 0.
ENTRYPOINT ["foreflow"]
CMD ["run", "--config", "/etc/foreflow/sensors.toml", "--listen", "0.0.0.0:8080"]
