# The image of one node. Build it from the root of the repository:
#   docker build --file deploy/Dockerfile --tag quorate:0.2.0 .
# docs/reference/deployment.md says how to give it a binary that is already built, in place of the first stage.

FROM rust:1.95-bookworm AS build
WORKDIR /src
COPY . .
RUN --mount=type=cache,target=/usr/local/cargo/registry \
    --mount=type=cache,target=/src/target \
    cargo build --release --locked --bin quorate && deploy/image/gather target/release/quorate /image

FROM scratch
COPY --from=build /image/root/ /
# A new volume takes its owner from the folder that it is mounted on.
COPY --from=build --chown=10001:10001 /image/owned/ /var/lib/
COPY --from=build --chown=10001:10001 /image/owned/ /var/backups/
COPY --from=build --chown=10001:10001 /image/owned/ /run/

# A number, so that Kubernetes can tell that it is not root.
USER 10001:10001
# The first password stays off the volume, so that a copy of the volume holds no plain secret.
# hadolint ignore=DL3064
ENV PATH=/usr/local/bin \
    QUORATE_DATA_DIR=/var/lib/quorate/data \
    QUORATE_BOOTSTRAP_PASSWORD_FILE=/run/quorate/admin-password \
    QUORATE_LISTEN=0.0.0.0:7400 \
    QUORATE_PEER_LISTEN=0.0.0.0:7500 \
    QUORATE_LOG_FORMAT=json
VOLUME /var/lib/quorate
EXPOSE 7400 7500
ENTRYPOINT ["quorate"]
CMD ["serve"]
