rule_files: [../rules/*.yml]
evaluation_interval: 1m
tests:
  - name: a full disk, a broker that restarts, and a damaged history
    interval: 1m
    input_series:
      - {series: 'gavazzi_exporter_output_up{output="history"}', values: 1x5 0x14}
      - {series: 'gavazzi_exporter_output_up{output="mqtt"}', values: 0x5 1x14}
      - {series: 'gavazzi_exporter_history_damaged_files', values: 0x10 1x9}
    alert_rule_test:
      - {eval_time: 12m, alertname: MeterOutputFailing, exp_alerts: []}
      - {eval_time: 10m, alertname: MeterHistoryDamaged, exp_alerts: []}
    promql_expr_test:
      - expr: count by (alertname, output) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="MeterOutputFailing",output="history"}', value: 1}
          - {labels: '{alertname="MeterHistoryDamaged"}', value: 1}

  - name: a backup that is made each night, and one that has stopped
    interval: 1m
    input_series:
      - {series: 'gavazzi_exporter_backup_last_success_timestamp_seconds{instance="nightly"}', values: 0x1439 86400x1439 172800x300}
      - {series: 'gavazzi_exporter_backup_last_success_timestamp_seconds{instance="stopped"}', values: 0x3180}
    alert_rule_test:
      - {eval_time: 49h, alertname: MeterBackupOld, exp_alerts: []}
    promql_expr_test:
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 51h
        exp_samples:
          - {labels: '{alertname="MeterBackupOld",instance="stopped"}', value: 1}
