# One server, or with the profile `cluster` a primary among mirrors. See docs/deploy.md.
# The profile `ssh` adds an sshd. See docs/ssh.md.

x-locked: &locked
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped

x-aiohg: &aiohg
  <<: *locked
  build: .
  init: true
  stop_grace_period: 30s # above the server's --shutdown-timeout

x-settings: &settings
  AIOHG_WORKERS: ${WORKERS:-auto}
  AIOHG_ALLOW_READ: ${ALLOW_READ:-*}
  AIOHG_NATS: ${NATS_URL:-}
  AIOHG_TRUSTED_PROXY: 172.28.77.2

x-mirror: &mirror
  <<: *aiohg
  profiles: [cluster]
  depends_on: [server]
  environment:
    <<: *settings
    AIOHG_MIRROR_OF: http://aiohg-mirror:${MIRROR_PASSWORD:-}@server:8000/

services:
  server:
    <<: *aiohg
    environment: &primary
      <<: *settings
      AIOHG_ALLOW_PUSH: ${ALLOW_PUSH:-@users}
      AIOHG_ALLOW_CREATE: ${ALLOW_CREATE:-@users}
      AIOHG_ALLOW_MIRROR: aiohg-mirror
    ports: ["${SERVER_ADDRESS:-127.0.0.1:8000}:8000"]
    volumes: ["repositories:/srv/hg", "config:/etc/aiohg", "cache:/var/cache/aiohg"]
    networks: { default: { ipv4_address: 172.28.77.10 } }

  sshd:
    <<: *aiohg
    profiles: [ssh]
    build: { context: ., target: sshd }
    environment: *primary
    depends_on: [server]
    ports: ["${SSH_ADDRESS:-127.0.0.1:2222}:2222"]
    volumes: ["repositories:/srv/hg", "config:/etc/aiohg", "cache:/var/cache/aiohg"]

  mirror1:
    <<: *mirror
    volumes: ["mirror1:/srv/hg", "config:/etc/aiohg:ro", "mirror1-cache:/var/cache/aiohg"]
    networks: { default: { ipv4_address: 172.28.77.11 } }

  mirror2:
    <<: *mirror
    volumes: ["mirror2:/srv/hg", "config:/etc/aiohg:ro", "mirror2-cache:/var/cache/aiohg"]
    networks: { default: { ipv4_address: 172.28.77.12 } }

  nats:
    <<: *locked
    profiles: [cluster]
    image: nats:2.10
    command: [--jetstream, --store_dir, /data]
    volumes: ["nats:/data"]
    networks: { default: { ipv4_address: 172.28.77.3 } }

  nginx:
    <<: *locked
    profiles: [cluster]
    image: nginx:stable
    cap_add: [CHOWN, DAC_OVERRIDE, KILL, SETGID, SETUID] # to start and stop unprivileged workers
    entrypoint: [nginx, -e, stderr, -p, /var/spool/nginx, -c, /etc/deploy/nginx.conf]
    ports: ["${CLUSTER_ADDRESS:-127.0.0.1:8080}:8080"]
    volumes: ["./deploy:/etc/deploy:ro", "spool:/var/spool/nginx"]
    networks: { default: { ipv4_address: 172.28.77.2 } }

# Fixed addresses, since nginx looks names up only once and the servers trust it by address.
networks:
  default:
    ipam:
      config: [{ subnet: 172.28.77.0/24, ip_range: 172.28.77.128/25, gateway: 172.28.77.1 }]

volumes:
  repositories:
  config:
  cache:
  mirror1:
  mirror1-cache:
  mirror2:
  mirror2-cache:
  nats:
  spool:
