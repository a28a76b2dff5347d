# Three hosts on one machine. See docs/deploy.md.
#
#   CGO_ENABLED=0 go build -o deploy/caracal ./cmd/caracal
#   docker compose -f deploy/compose.yaml up --build --detach
#
# Nothing is encrypted or authenticated, so the ports are published on loopback only.

x-host: &host
  build: .
  # After a crash too, whatever the exit code.
  restart: unless-stopped
  # A host takes up to 5 s to hand over what it leads, and then closes its files.
  stop_grace_period: 30s
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  # Docker answers for running containers. The name of one that is down must not be sought outside.
  dns: [127.0.0.1]

# Hosts advertise names, as a container that is made again may get another IP address.
services:
  host1:
    <<: *host
    command: serve --insecure --advertise host1:7400 --bootstrap 3
    volumes: ["host1:/data"]
    ports: ["127.0.0.1:${HOST1_PORT:-7400}:7400", "127.0.0.1:${HOST1_HTTP_PORT:-7480}:7480"]
  host2:
    <<: *host
    command: serve --insecure --advertise host2:7400 --join host1:7400,host3:7400
    volumes: ["host2:/data"]
    ports: ["127.0.0.1:${HOST2_PORT:-7401}:7400", "127.0.0.1:${HOST2_HTTP_PORT:-7481}:7480"]
  host3:
    <<: *host
    command: serve --insecure --advertise host3:7400 --join host1:7400,host2:7400
    volumes: ["host3:/data"]
    ports: ["127.0.0.1:${HOST3_PORT:-7402}:7400", "127.0.0.1:${HOST3_HTTP_PORT:-7482}:7480"]

volumes:
  host1:
  host2:
  host3:
