# The image of one node. Build it from the root of the repository:
#   docker build --file deploy/Dockerfile --tag quorate:0.2.0 .

FROM rust:1.95-bookworm AS build
WORKDIR /src
COPY . .
RUN --mount=type=cache,target=/usr/local/cargo/registry \
    --mount=type=cache,target=/src/target \
    cargo build --release --locked --bin quorate && cp target/release/quorate /quorate

FROM debian:bookworm-slim
# curl is for health checks. Versions are not pinned, because Debian withdraws one when it publishes a fix.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends ca-certificates curl \
    && rm -rf /var/lib/apt/lists/* \
    && groupadd --gid 10001 quorate \
    && useradd --uid 10001 --gid 10001 --home-dir /var/lib/quorate --shell /usr/sbin/nologin quorate \
    && install --directory --owner 10001 --group 10001 --mode 0700 /var/lib/quorate /run/quorate
COPY --from=build /quorate /usr/local/bin/quorate

# A number, so that Kubernetes can tell that it is not root.
USER 10001:10001
# The first password stays off the volume, so that a copy of the volume holds no plain secret.
# hadolint ignore=DL3064
ENV QUORATE_DATA_DIR=/var/lib/quorate/data \
    QUORATE_BOOTSTRAP_PASSWORD_FILE=/run/quorate/admin-password \
    QUORATE_LISTEN=0.0.0.0:7400 \
    QUORATE_PEER_LISTEN=0.0.0.0:7500 \
    QUORATE_LOG_FORMAT=json
VOLUME /var/lib/quorate
EXPOSE 7400 7500
ENTRYPOINT ["quorate"]
CMD ["serve"]
