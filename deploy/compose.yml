# A keeper with Prometheus, Alertmanager and Grafana. docs/deployment.md has the steps.
name: keeper

x-confined: &confined
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging: {driver: local}  # which rotates

services:
  keeper:
    <<: *confined
    build: ..
    image: perp-keeper:0.2.0
    command: [run]  # a dry run; to send transactions, [run, --live]
    environment:
      KEEPER_LISTEN: "0.0.0.0:9464"
      # ${NAME} in keeper.toml is read from the file that NAME_FILE names.
      RPC_URL_FILE: /run/secrets/rpc_url
      KEEPER_KEY_FILE: /run/secrets/keeper_key
      STREAMS_KEY_FILE: /run/secrets/streams_key
      STREAMS_SECRET_FILE: /run/secrets/streams_secret
    secrets: [rpc_url, keeper_key, streams_key, streams_secret]
    configs:
      - {source: keeper, target: /etc/keeper/keeper.toml}
    volumes: ["keeper:/data"]
    tmpfs: [/tmp]
    ports: ["127.0.0.1:9464:9464"]
    stop_grace_period: 30s

  prometheus:
    <<: *confined
    image: prom/prometheus:v3.5.0
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
    ports: ["127.0.0.1:9090:9090"]

  alertmanager:
    <<: *confined
    image: prom/alertmanager:v0.28.1
    command: [--config.file=/etc/alertmanager/alertmanager.yml, --storage.path=/alertmanager, --cluster.listen-address=]
    secrets: [pager_key]
    volumes:
      - ./prometheus/alertmanager.yml:/etc/alertmanager/alertmanager.yml:ro
      - alertmanager:/alertmanager
    ports: ["127.0.0.1:9093:9093"]

  grafana:
    <<: *confined
    image: grafana/grafana:12.1.0
    environment:
      GF_SECURITY_ADMIN_PASSWORD__FILE: /run/secrets/grafana_password
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/keeper.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
    secrets: [grafana_password]
    volumes:
      - ./grafana/datasource.yml:/etc/grafana/provisioning/datasources/keeper.yml:ro
      - ./grafana/provider.yml:/etc/grafana/provisioning/dashboards/keeper.yml:ro
      - ./grafana/dashboard.json:/etc/grafana/dashboards/keeper.json:ro
      - grafana:/var/lib/grafana
    tmpfs: [/tmp]
    ports: ["127.0.0.1:3000:3000"]

configs:
  keeper: {file: ../keeper.toml}

# Each file must exist. Leave empty those that you do not use.
secrets:
  rpc_url: {file: secrets/rpc_url}
  keeper_key: {file: secrets/keeper_key}
  streams_key: {file: secrets/streams_key}
  streams_secret: {file: secrets/streams_secret}
  pager_key: {file: secrets/pager_key}
  grafana_password: {file: secrets/grafana_password}

volumes:
  keeper:
  prometheus:
  alertmanager:
  grafana:
