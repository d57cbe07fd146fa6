# Two active-active sites on one machine, without TLS. Untried: no container engine has run this.
#   export TOMBSHIP_PASSWORD=$(openssl rand -hex 16) SHIP_PASSWORD=$(openssl rand -hex 16)
#   docker compose --file deploy/containers/compose.yaml up --build
#   REDISCLI_AUTH=$TOMBSHIP_PASSWORD redis-cli -p 6379 SET user:42 Ada
#   REDISCLI_AUTH=$TOMBSHIP_PASSWORD redis-cli -p 6380 GET user:42
name: tombship

x-site: &site
  build:
    context: ../..
    dockerfile: deploy/containers/Dockerfile
  restart: unless-stopped
  cap_drop: [ALL]
  secrets: [password, ship-password]

services:
  east:
    <<: *site
    ports: ["127.0.0.1:6379:6379", "127.0.0.1:8480:8480"]
    volumes: ["east:/var/lib/tombship", "./east.yaml:/etc/tombship/tombship.yaml:ro"]
  west:
    <<: *site
    ports: ["127.0.0.1:6380:6379", "127.0.0.1:8481:8480"]
    volumes: ["west:/var/lib/tombship", "./west.yaml:/etc/tombship/tombship.yaml:ro"]

secrets:
  password: {environment: TOMBSHIP_PASSWORD}
  ship-password: {environment: SHIP_PASSWORD}

volumes:
  east:
  west:
