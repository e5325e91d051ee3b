# The central Prometheus: receives from every site's agent and evaluates the alerts.
# Start it with:
#   --web.enable-remote-write-receiver --storage.tsdb.retention.time=2y
global:
  evaluation_interval: 15s

rule_files:
  - rules/*.yml

storage:
  tsdb:
    # Without this, a site that was cut off for over an hour has its backlog refused as too old.
    # Keep it as long as the agents' --storage.agent.retention.max-time.
    out_of_order_time_window: 7d

# To have alerts sent somewhere:
# alerting:
#   alertmanagers:
#     - static_configs:
#         - targets: ["localhost:9093"]
