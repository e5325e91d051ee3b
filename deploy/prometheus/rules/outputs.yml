# What the exporter does beside /metrics.
groups:
  - name: gavazzi-outputs
    rules:
      # Waits out the restart of a broker.
      - alert: MeterOutputFailing
        expr: gavazzi_exporter_output_up == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The exporter at {{ $labels.instance }}: its output {{ $labels.output }} does not work"
          description: Check the exporter's status page, which says why. If it is the history, mend the disk before you restart the exporter, since readings wait in its memory.

      - alert: MeterHistoryDamaged
        expr: gavazzi_exporter_history_damaged_files > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "The exporter at {{ $labels.instance }} has set a damaged energy history aside"
          description: Check the disk, and restore a backup. The status page names the damaged file; this alert ends when that is moved away.
