apiVersion: 1
providers:
  - name: gavazzi-exporter
    folder: Energy meters
    type: file
    options:
      path: /etc/grafana/dashboards/gavazzi-exporter
