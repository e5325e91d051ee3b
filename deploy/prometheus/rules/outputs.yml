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
          description: Check the disk, and replace it if this happens again. The status page says what is lost and names the damaged file; this alert ends when that is moved away.

      # Two nights in a row. One that fails says so sooner, through MeterOutputFailing.
      - alert: MeterBackupOld
        expr: time() - gavazzi_exporter_backup_last_success_timestamp_seconds > 50 * 3600
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The exporter at {{ $labels.instance }} has made no backup for two nights"
          description: Check the exporter's status page, which says why, and the exporter's clock.
