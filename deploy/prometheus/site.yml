# One site: Prometheus scrapes the exporter, keeps the data and evaluates the alerts.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - rules/*.yml

scrape_configs:
  - job_name: gavazzi-exporter  # The alerts look for this name.
    static_configs:
      - targets: ["exporter:19602"]  # Outside Compose: localhost:19602

# To have alerts sent somewhere:
# alerting:
#   alertmanagers:
#     - static_configs:
#         - targets: ["localhost:9093"]
