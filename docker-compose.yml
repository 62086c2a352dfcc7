# Ictal on a host with a public name. Run deploy/configure.sh first: see docs/guides/operations.md.
name: ictal

x-contained: &contained
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging: {driver: local}

x-settings: &settings
  DATABASE_URL: postgresql://ictal:${POSTGRES_PASSWORD:?run deploy/configure.sh}@postgres:5432/ictal
  REDIS_URL: redis://:${REDIS_PASSWORD:?run deploy/configure.sh}@redis:6379/0
  MQTT_URL: mqtt://:${MQTT_PASSWORD:?run deploy/configure.sh}@broker:1883
  ICTAL_SECRET_KEY: ${ICTAL_SECRET_KEY:?run deploy/configure.sh}
  ICTAL_PUBLIC_URL: https://${ICTAL_DOMAIN:?run deploy/configure.sh}
  ICTAL_PUBLIC_MQTT_URL: mqtts://${ICTAL_DOMAIN}:8883
  ICTAL_HOME: /var/lib/ictal
  ICTAL_WEB_PORT: "8000"
  ICTAL_ALLOWED_HOSTS: web
  ICTAL_LISTEN: ""
  ICTAL_READY_FILE: /tmp/ready

x-checked: &checked
  interval: 15s
  timeout: 10s
  start_period: 60s

x-ictal: &ictal
  <<: *contained
  build: {context: ., dockerfile: deploy/Dockerfile}
  user: "10001:10001"
  init: true
  # Docker restarts no unhealthy container, so each one restarts its own process if that freezes.
  entrypoint: [ictal, supervise]
  read_only: true
  tmpfs: [/tmp]
  volumes: ["home:/var/lib/ictal"]
  env_file: [.env]
  environment: *settings
  depends_on:
    upgrade: {condition: service_completed_successfully}
  healthcheck:
    <<: *checked
    test: [CMD, test, -f, /tmp/ready]

# This fails when one of Ictal's own parts has stopped, but not when a channel is away.
x-health: &health
  <<: *checked
  test: [CMD, python, -c, "from urllib.request import urlopen; urlopen('http://web:8000/health/?ready')"]

services:
  postgres:
    <<: *contained
    image: postgres:18
    user: postgres
    # Failed statements and their details would put patients' data in the log.
    command: [postgres, --jit=off, --random_page_cost=1.1, --max_wal_size=2GB, --shared_buffers=256MB,
              --log_min_error_statement=panic, --log_error_verbosity=terse]
    environment:
      POSTGRES_USER: ictal
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD}
    shm_size: 256mb
    stop_grace_period: 60s
    volumes: ["postgres:/var/lib/postgresql"]
    healthcheck:
      <<: *checked
      test: [CMD, pg_isready, --host=127.0.0.1, --username=ictal]
      interval: 5s

  redis:
    <<: *contained
    image: redis:8
    user: redis
    command: [redis-server, --save, "", --requirepass, "${REDIS_PASSWORD}"]
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD}
    healthcheck:
      <<: *checked
      test: [CMD-SHELL, "redis-cli ping | grep -q PONG"]

  # Backs up and migrates, then exits.
  upgrade:
    <<: *ictal
    entrypoint: [ictal]
    command: [upgrade]
    restart: "no"
    depends_on:
      postgres: {condition: service_healthy}
    healthcheck: {disable: true}
    # Mounting the proxy's volume here gives it the owner that this image's folder has.
    volumes: ["home:/var/lib/ictal", "certificates:/var/lib/certificates"]

  broker:
    <<: *ictal
    command: [broker, --host, 0.0.0.0]
    stop_grace_period: 20s
    ulimits: {nofile: 65536}
    healthcheck:
      <<: *checked
      test: [CMD, python, -c, "import socket; socket.create_connection(('broker', 1883))"]

  ingest:
    <<: *ictal
    command: [ingest]

  detect:
    <<: *ictal
    command: [worker, detect]

  alert:
    <<: *ictal
    command: [worker, alert]

  jobs:
    <<: *ictal
    command: [worker, jobs]

  watchdog:
    <<: *ictal
    command: [watchdog]
    # This container tells the contacts of a stop, so Postgres has to be stopped after it.
    stop_grace_period: 30s
    depends_on:
      upgrade: {condition: service_completed_successfully}
      postgres: {condition: service_started}
    healthcheck: *health

  web:
    <<: *ictal
    command: [web, --host, 0.0.0.0]
    healthcheck: *health

  # Only with COMPOSE_PROFILES=modem in .env: see docs/guides/modem.md.
  modem:
    <<: *ictal
    command: [modem]
    profiles: [modem]
    devices: ["${ICTAL_MODEM:-/dev/ttyUSB2}:${ICTAL_MODEM:-/dev/ttyUSB2}"]
    # The host's group that owns the port, which on Debian and Ubuntu is dialout.
    group_add: ["${ICTAL_MODEM_GROUP:-20}"]

  # The only way in. It ends TLS for both HTTPS and MQTT, and renews the certificate.
  proxy:
    <<: *contained
    image: traefik:v3.7
    user: "10001:10001"
    read_only: true
    ports: ["80:8080", "443:8443", "8883:8883"]
    ulimits: {nofile: 65536}
    depends_on:
      upgrade: {condition: service_completed_successfully}
    volumes:
      - ./deploy/proxy.yml:/etc/ictal/proxy.yml:ro
      - ./deploy/tls:/etc/ictal/tls:ro
      - certificates:/var/lib/certificates
    environment:
      ICTAL_DOMAIN: ${ICTAL_DOMAIN}
      ICTAL_TLS_FOLDER: ${ICTAL_OWN_CERTIFICATE:+/etc/ictal/tls}
      ICTAL_WEB: web:8000
      ICTAL_BROKER: broker:1883
      TRAEFIK_PROVIDERS_FILE_FILENAME: /etc/ictal/proxy.yml
      TRAEFIK_ENTRYPOINTS_HTTP_ADDRESS: 0.0.0.0:8080
      TRAEFIK_ENTRYPOINTS_HTTP_HTTP_REDIRECTIONS_ENTRYPOINT_TO: ":443"
      TRAEFIK_ENTRYPOINTS_HTTPS_ADDRESS: 0.0.0.0:8443
      # This covers a whole request, and the default of 60 s would end the upload of a recording.
      TRAEFIK_ENTRYPOINTS_HTTPS_TRANSPORT_RESPONDINGTIMEOUTS_READTIMEOUT: 2h
      TRAEFIK_ENTRYPOINTS_MQTTS_ADDRESS: 0.0.0.0:8883
      TRAEFIK_ENTRYPOINTS_TRAEFIK_ADDRESS: 127.0.0.1:8082
      TRAEFIK_PING: "true"
      TRAEFIK_GLOBAL_CHECKNEWVERSION: "false"
      TRAEFIK_CERTIFICATESRESOLVERS_ACME_ACME_EMAIL: ${ICTAL_ACME_EMAIL:-}
      TRAEFIK_CERTIFICATESRESOLVERS_ACME_ACME_TLSCHALLENGE: "true"
      TRAEFIK_CERTIFICATESRESOLVERS_ACME_ACME_STORAGE: /var/lib/certificates/acme.json
    healthcheck:
      <<: *checked
      test: [CMD, traefik, healthcheck]

volumes:
  postgres:
  home:
  certificates:
