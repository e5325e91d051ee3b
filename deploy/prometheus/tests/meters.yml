# Each query of ALERTS lists everything that fires, so extras fail it.
rule_files: [../rules/*.yml]
tests:
  - name: an alarm fires once, whether it lasts or falls between two scrapes
    interval: 1m
    input_series:
      - {series: 'meter_alarm_active{meter="m",alarm="voltage",floor="2"}', values: 0 0 1x10}
      - {series: 'meter_alarm_activations_total{meter="m",alarm="voltage",floor="2"}', values: 0 0 1x10}
      - {series: 'meter_alarm_active{meter="m",alarm="7"}', values: 0x12}
      - {series: 'meter_alarm_activations_total{meter="m",alarm="7"}', values: 4 4 5x10}
    promql_expr_test:
      - expr: &firing sum without (alertstate, severity) (ALERTS{alertstate="firing"})
        eval_time: 3m
        exp_samples:
          - {labels: '{alertname="MeterAlarm",meter="m",alarm="voltage",floor="2"}', value: 1}
          - {labels: '{alertname="MeterAlarm",meter="m",alarm="7"}', value: 1}
      - expr: *firing
        eval_time: 12m
        exp_samples: [{labels: '{alertname="MeterAlarm",meter="m",alarm="voltage",floor="2"}', value: 1}]

  - name: a restart of the exporter, which zeroes the counters, is no alarm
    interval: 1m
    input_series:
      - {series: 'meter_alarm_active{meter="m",alarm="1"}', values: 0 0 stale 0 0}
      - {series: 'meter_alarm_activations_total{meter="m",alarm="1"}', values: 3 3 stale 0 0}
      - {series: 'meter_channel_alarm_active{meter="m",channel="1"}', values: 0 0 stale 0 0}
      - {series: 'meter_channel_alarm_activations_total{meter="m",channel="1"}', values: 3 3 stale 0 0}
      - {series: 'meter_load_alarm_active{meter="m",load="1"}', values: 0 0 stale 0 0}
      - {series: 'meter_load_alarm_activations_total{meter="m",load="1"}', values: 3 3 stale 0 0}
    alert_rule_test:
      - {eval_time: 4m, alertname: MeterAlarm, exp_alerts: []}
      - {eval_time: 4m, alertname: MeterChannelAlarm, exp_alerts: []}
      - {eval_time: 4m, alertname: MeterLoadAlarm, exp_alerts: []}

  - name: channel and load alarms, lasting and brief
    interval: 1m
    input_series:
      - {series: 'meter_channel_alarm_active{meter="m",channel="1",name="Lifts"}', values: 1x12}
      - {series: 'meter_channel_alarm_activations_total{meter="m",channel="2"}', values: 0 0 1x10}
      - {series: 'meter_load_alarm_active{meter="m",load="3"}', values: 1x12}
      - {series: 'meter_load_alarm_activations_total{meter="m",load="4"}', values: 0 0 1x10}
    alert_rule_test:
      - eval_time: 12m
        alertname: MeterChannelAlarm
        exp_alerts:
          - exp_labels: {meter: m, channel: "1", name: Lifts, severity: warning}
            exp_annotations:
              summary: "m: alarm on channel 1 (Lifts)"
              description: Check that circuit's breaker and current against the limits set in the WM50.
    promql_expr_test:
      - expr: *firing
        eval_time: 3m
        exp_samples:
          - {labels: '{alertname="MeterChannelAlarm",meter="m",channel="1",name="Lifts"}', value: 1}
          - {labels: '{alertname="MeterChannelAlarm",meter="m",channel="2"}', value: 1}
          - {labels: '{alertname="MeterLoadAlarm",meter="m",load="3"}', value: 1}
          - {labels: '{alertname="MeterLoadAlarm",meter="m",load="4"}', value: 1}

  - name: device state and wiring flag
    interval: 1m
    input_series:
      - {series: 'meter_state{meter="m",state="run"}', values: 1x20 0x19}
      - {series: 'meter_state{meter="m",state="fault"}', values: 0x20 1x19}
      - {series: 'meter_state{meter="m",state="configuration_error"}', values: 0x40}
      - {series: 'meter_wiring_ok{meter="m"}', values: 1x15 0x24}
    alert_rule_test:
      - {eval_time: 20m, alertname: MeterDeviceFault, exp_alerts: []}
      - {eval_time: 20m, alertname: MeterWiringHint, exp_alerts: []}
    promql_expr_test:
      - expr: sum without (alertstate) (ALERTS{alertstate="firing"})
        eval_time: 40m
        exp_samples:
          - {labels: '{alertname="MeterDeviceFault",meter="m",state="fault",severity="critical"}', value: 1}
          - {labels: '{alertname="MeterWiringHint",meter="m",severity="info"}', value: 1}
