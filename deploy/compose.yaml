# One site on one machine: the exporter, Prometheus, Alertmanager and Grafana. See docs/sites.md.
services:
  exporter:
    build: ..
    restart: unless-stopped
    stop_grace_period: 45s  # It first ends a write to a meter, which can take 30 s.
    read_only: true
    cap_drop: [ALL]
    devices: ["${SERIAL_DEVICE:-/dev/ttyUSB0}:/dev/ttyUSB0"]  # Remove this if you use only gateways.
    group_add: ["${SERIAL_GROUP:-20}"]  # The host's dialout group.
    volumes:
      # The folder, not the file: an editor replaces the file, and a reload would see the old one.
      - ../config:/etc/gavazzi-exporter:ro
      - /etc/localtime:/etc/localtime:ro  # The meters' clocks and the reports go by this zone.
      - history:/var/lib/gavazzi-exporter
      #- /media:/media:rslave  # For [backup] on a stick or a share: see docs/backup.md.
    ports:
      - "19602:19602"
      #- "5020:5020"  # For [modbus_server]: see docs/modbus-server.md.

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    command:
      - --config.file=/etc/prometheus/site.yml
      - --storage.tsdb.path=/prometheus
      - --storage.tsdb.retention.time=2y
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - prometheus-data:/prometheus
    ports: ["127.0.0.1:9090:9090"]  # It has no login, so only this machine may reach it.

  alertmanager:
    image: prom/alertmanager:v0.28.1
    restart: unless-stopped
    command:
      - --config.file=/etc/alertmanager/alertmanager.yml
      - --storage.path=/alertmanager
      - --cluster.listen-address=
    volumes:
      - ./alertmanager:/etc/alertmanager:ro
      - /etc/localtime:/etc/localtime:ro
      - alertmanager-data:/alertmanager
    ports: ["127.0.0.1:9093:9093"]  # No login either, and it can silence alerts.

  grafana:
    image: grafana/grafana:12.2.0
    restart: unless-stopped
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?choose a password for the Grafana admin}
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/gavazzi-exporter/energy.json
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards/gavazzi-exporter:ro
      - grafana-data:/var/lib/grafana
    ports: ["3000:3000"]

volumes:
  history:
  prometheus-data:
  alertmanager-data:
  grafana-data:
