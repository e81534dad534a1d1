# docs/deployment.md explains this file. More workers: docker compose up -d --scale fit=3
x-mfactor: &mfactor
  image: mfactor:local
  pull_policy: never
  init: true
  restart: unless-stopped
  # If Redis stops first, a look-up of its name may take half a minute to fail, and cannot be interrupted.
  stop_grace_period: 60s
  depends_on: [redis]
  environment: &environment
    MFACTOR_BROKER_URL: redis://redis:6379/0
    MFACTOR_CONFIG: /config/mfactor.toml
  volumes:
    - data:/data
    - ./deploy/config:/config:ro
  healthcheck: &healthcheck
    test:
      - CMD
      - python
      - -c
      - import os, urllib.request as r; r.build_opener(r.ProxyHandler({})).open('http://127.0.0.1:%s/healthz' % os.environ['MFACTOR_PORT'])
    interval: 30s
    timeout: 10s
    start_period: 60s

services:
  redis:
    image: redis:7-alpine
    restart: unless-stopped
    user: redis
    # It only carries work, so it stores nothing. It has no port on the host, and must answer the other containers.
    command: [redis-server, --save, "", --appendonly, "no", --protected-mode, "no"]
    healthcheck:
      <<: *healthcheck
      test: [CMD, redis-cli, ping]

  ingest:
    <<: *mfactor
    # The only build. Several of one tag would run at once, and all but the first fail with "already exists".
    build: .
    command: [mfactor, serve, ingest]

  fit:
    <<: *mfactor
    command: [mfactor, serve, fit]

  deliver:
    <<: *mfactor
    command: [mfactor, serve, deliver]
    depends_on:
      redis: { condition: service_started }
      keys: { condition: service_completed_successfully }
    environment:
      <<: *environment
      MFACTOR_API_TOKEN: ${MFACTOR_API_TOKEN:-}
    volumes:
      - data:/data
      - ./deploy/config:/config:ro
      - keys:/keys:ro
    ports: ["127.0.0.1:8000:8000"]

  # A private key has mode 0600, so the image's user cannot read the host's file. This copies it once, at each `up`.
  keys:
    image: redis:7-alpine # for its shell
    user: root
    network_mode: none
    command:
      - sh
      - -ec
      - rm -f /keys/*; find -L /given -maxdepth 1 -type f ! -name '.*' -exec install -o 10001 -m 400 {} /keys ';'
    volumes:
      - ./deploy/keys:/given:ro
      - keys:/keys

  prometheus:
    image: prom/prometheus:v2.53.0
    restart: unless-stopped
    depends_on: [alertmanager]
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      # Its default is 15 days, less than the dashboard shows. This allows a look at the same season a year ago.
      - --storage.tsdb.retention.time=400d
    volumes:
      - ./deploy/prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
    ports: ["127.0.0.1:9090:9090"]
    healthcheck:
      <<: *healthcheck
      test: [CMD, wget, -q, --spider, "http://127.0.0.1:9090/-/healthy"]

  alertmanager:
    image: prom/alertmanager:v0.27.0
    restart: unless-stopped
    # Alone, it needs no cluster, whose gossip would want an address to advertise.
    command: [--config.file=/etc/alertmanager/alertmanager.yml, --storage.path=/alertmanager, --cluster.listen-address=]
    volumes:
      - ./deploy/alertmanager:/etc/alertmanager:ro
      - alertmanager:/alertmanager
    ports: ["127.0.0.1:9093:9093"]
    healthcheck:
      <<: *healthcheck
      test: [CMD, wget, -q, --spider, "http://127.0.0.1:9093/-/healthy"]

  grafana:
    image: grafana/grafana:11.1.0
    restart: unless-stopped
    depends_on: [prometheus]
    # There is no login, so no default password: whoever reaches the port may look, and nobody may change anything.
    environment:
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_AUTH_BASIC_ENABLED: "false"
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
    volumes:
      - ./deploy/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    ports: ["127.0.0.1:3000:3000"]
    healthcheck:
      <<: *healthcheck
      test: [CMD, wget, -q, --spider, "http://127.0.0.1:3000/api/health"]

volumes:
  data:
  keys:
  prometheus:
  alertmanager:
  grafana:
