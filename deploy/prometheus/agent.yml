# One of many sites: an agent beside the exporter forwards to the central Prometheus.
# Start it with (Prometheus 3 has --agent for the first flag):
#   --enable-feature=agent --storage.agent.retention.max-time=7d
global:
  scrape_interval: 15s
  external_labels:
    site: my-site  # Change this: every site needs a name of its own.

scrape_configs:
  - job_name: gavazzi-exporter  # The alerts look for this name.
    static_configs:
      - targets: ["localhost:19602"]

remote_write:
  - url: http://central.example.org:9090/api/v1/write  # Change this.
    # Outside a VPN, use https and:
    # basic_auth:
    #   username: my-site
    #   password_file: /etc/prometheus/central-password
    queue_config:
      max_shards: 4  # Spares a Pi's memory while it catches up.
      max_backoff: 30s
      retry_on_http_429: true
