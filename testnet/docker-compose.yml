# A testnet of 5 troth nodes, written by "troth testnet compose".
#
#   docker-compose up -d --build
#   docker-compose exec node1 troth trust
#   docker-compose down --volumes
#
# A static Linux binary named troth must lie beside this file. In the checkout:
#   CGO_ENABLED=0 GOOS=linux go build -o testnet/troth ./cmd/troth
# TRAFFIC=true before "docker-compose up" keeps sample traffic flowing.
version: "2.4"

x-node: &node
  build: .
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  healthcheck:
    test: [CMD, troth, status]
    interval: 3s
    timeout: 10s
    retries: 10

services:
  node1:
    <<: *node
    command:
      - testnet
      - member
      - node1
      - --nodes=5
      - --traffic=${TRAFFIC:-false}
      - --set=api.url=http://127.0.0.1:7411
    ports: ["127.0.0.1:7411:7401"]
    volumes: ["node1:/data", "invitations:/invitations"]
  node2:
    <<: *node
    command:
      - testnet
      - member
      - node2
      - --nodes=5
      - --traffic=${TRAFFIC:-false}
      - --set=api.url=http://127.0.0.1:7412
    ports: ["127.0.0.1:7412:7401"]
    volumes: ["node2:/data", "invitations:/invitations"]
  node3:
    <<: *node
    command:
      - testnet
      - member
      - node3
      - --nodes=5
      - --traffic=${TRAFFIC:-false}
      - --set=api.url=http://127.0.0.1:7413
    ports: ["127.0.0.1:7413:7401"]
    volumes: ["node3:/data", "invitations:/invitations"]
  node4:
    <<: *node
    command:
      - testnet
      - member
      - node4
      - --nodes=5
      - --traffic=${TRAFFIC:-false}
      - --set=api.url=http://127.0.0.1:7414
    ports: ["127.0.0.1:7414:7401"]
    volumes: ["node4:/data", "invitations:/invitations"]
  node5:
    <<: *node
    command:
      - testnet
      - member
      - node5
      - --nodes=5
      - --traffic=${TRAFFIC:-false}
      - --set=api.url=http://127.0.0.1:7415
    ports: ["127.0.0.1:7415:7401"]
    volumes: ["node5:/data", "invitations:/invitations"]

volumes:
  invitations:
  node1:
  node2:
  node3:
  node4:
  node5:
