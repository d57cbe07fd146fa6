# Untried: no container engine has built this file. From the root of the repository:
#   docker build --file deploy/containers/Dockerfile --tag tombship .

FROM debian:12-slim AS build
WORKDIR /source
COPY deploy/install-deps deploy/
RUN deploy/install-deps
COPY . .
RUN cmake -S . -B build -DCMAKE_BUILD_TYPE=Release \
    && cmake --build build --parallel "$(nproc)" \
    && cd build && cpack -G DEB

FROM debian:12-slim
RUN --mount=from=build,source=/source/build,target=/build \
    apt-get update \
    && apt-get install --yes --no-install-recommends ca-certificates /build/tombship_*.deb \
    && rm -rf /var/lib/apt/lists/*

# The packaged configuration listens on loopback only. Mount one with users over it.
USER tombship
WORKDIR /var/lib/tombship
VOLUME /var/lib/tombship
EXPOSE 6379 8480
ENTRYPOINT ["tombship"]
CMD ["serve", "--config", "/etc/tombship/tombship.yaml"]
