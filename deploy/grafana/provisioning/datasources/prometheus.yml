apiVersion: 1
datasources:
  - name: Prometheus
    type: prometheus
    access: proxy
    url: http://prometheus:9090  # Outside Compose: http://localhost:9090
    isDefault: true
    jsonData:
      timeInterval: 15s  # Keep this equal to Prometheus's scrape_interval.
      timeout: 120       # Seconds. A year of energy takes a while.
