# Run with: promtool test rules deploy/prometheus/tests/*.yml
# Each query of ALERTS lists everything that fires, so extras fail it.
rule_files: [../rules/*.yml]
tests:
  - name: a wrong sequence fires at its own site only, with the user's labels
    interval: 1m
    input_series:
      - {series: 'meter_phase_sequence_ok{site="a",meter="m",floor="2"}', values: 1 1 0x5}
      - {series: 'meter_phase_sequence_faults_total{site="a",meter="m",floor="2"}', values: 0 0 1x5}
      - {series: 'meter_phase_sequence_ok{site="b",meter="m"}', values: 1x7}
      - {series: 'meter_phase_voltage_volts{site="b",meter="m",phase="L1"}', values: 0x7}
    alert_rule_test:
      - {eval_time: 1m, alertname: MeterPhaseSequenceWrong, exp_alerts: []}
    promql_expr_test:
      - expr: &firing sum without (alertstate, severity) (ALERTS{alertstate="firing"})
        eval_time: 4m
        exp_samples:
          - {labels: '{alertname="MeterPhaseSequenceWrong",site="a",meter="m",floor="2"}', value: 1}

  - name: a sequence that was wrong only between two scrapes
    interval: 1m
    input_series:
      - {series: 'meter_phase_sequence_ok{meter="m"}', values: 1x12}
      - {series: 'meter_phase_sequence_faults_total{meter="m"}', values: 0 0 1x10}
    alert_rule_test:
      - {eval_time: 10m, alertname: MeterPhaseSequenceWasWrong, exp_alerts: []}
    promql_expr_test:
      - expr: *firing
        eval_time: 3m
        exp_samples: [{labels: '{alertname="MeterPhaseSequenceWasWrong",meter="m"}', value: 1}]

  - name: a lost phase is one alert, though it also upsets sequence, level and balance
    interval: 1m
    input_series:
      - {series: 'meter_phase_voltage_volts{meter="m",phase="L1"}', values: 230x30}
      - {series: 'meter_phase_voltage_volts{meter="m",phase="L2"}', values: 230 230 95x18 230x9}
      - {series: 'meter_phase_voltage_volts{meter="m",phase="L3"}', values: 230x30}
      - {series: 'meter_line_voltage_volts{meter="m",line="L1-L2"}', values: 400 400 290x18 400x9}
      - {series: 'meter_line_voltage_volts{meter="m",line="L2-L3"}', values: 400 400 290x18 400x9}
      - {series: 'meter_line_voltage_volts{meter="m",line="L3-L1"}', values: 400x30}
      - {series: 'meter_phase_sequence_ok{meter="m"}', values: 1 1 0x18 1x9}
      - {series: 'meter_phase_sequence_faults_total{meter="m"}', values: 0 0 1x28}
    alert_rule_test:
      - {eval_time: 1m, alertname: MeterPhaseLost, exp_alerts: []}
      - eval_time: 20m
        alertname: MeterPhaseLost
        exp_alerts:
          - exp_labels: {meter: m, phase: L2, severity: critical}
            exp_annotations:
              summary: "m: L2 is down to 95 V"
              description: Check that phase's fuse or breaker, then the fuse and terminal of the meter's voltage input.
    promql_expr_test:
      - expr: *firing
        eval_time: 20m
        exp_samples: [{labels: '{alertname="MeterPhaseLost",meter="m",phase="L2"}', value: 1}]
      - {expr: *firing, eval_time: 22m, exp_samples: []}

  - name: a meter without neutral is judged between phases, even if it reports zeros to neutral
    interval: 1m
    input_series:
      - {series: 'meter_phase_voltage_volts{meter="m",phase="L1"}', values: 0x20}
      - {series: 'meter_line_voltage_volts{meter="m",line="L1-L2"}', values: 400x10 200x9}
      - {series: 'meter_line_voltage_volts{meter="m",line="L3-L1"}', values: 400x20}
      - {series: 'meter_phase_sequence_ok{meter="m"}', values: 0x20}
    promql_expr_test:
      - expr: *firing
        eval_time: 10m
        exp_samples: [{labels: '{alertname="MeterPhaseSequenceWrong",meter="m"}', value: 1}]
      - expr: *firing
        eval_time: 20m
        exp_samples: [{labels: '{alertname="MeterPhaseLost",meter="m",line="L1-L2"}', value: 1}]

  - name: healthy supplies of every voltage, with the same meter name, raise nothing
    interval: 1m
    input_series:
      - {series: 'meter_phase_voltage_volts{site="100",meter="m",phase="L1"}', values: 100x20}
      - {series: 'meter_phase_voltage_volts{site="120",meter="m",phase="L1"}', values: 110x20}
      - {series: 'meter_phase_voltage_volts{site="120",meter="m",phase="L2"}', values: 130x20}
      - {series: 'meter_line_voltage_volts{site="120",meter="m",line="L1-L2"}', values: 240x20}
      - {series: 'meter_phase_voltage_volts{site="230",meter="m",phase="L1"}', values: 209x10 252x9}
      - {series: 'meter_phase_voltage_volts{site="277",meter="m",phase="L1"}', values: 277x20}
      - {series: 'meter_phase_voltage_volts{site="347",meter="m",phase="L1"}', values: 347x20}
      - {series: 'meter_line_voltage_volts{site="400",meter="m",line="L1-L2"}', values: 415x20}
      - {series: 'meter_phase_voltage_volts{site="11k",meter="m",phase="L1"}', values: 6350x20}
    alert_rule_test:
      - {eval_time: 20m, alertname: MeterOverVoltage, exp_alerts: []}
      - {eval_time: 20m, alertname: MeterUnderVoltage, exp_alerts: []}
    promql_expr_test:
      - {expr: ALERTS, eval_time: 20m, exp_samples: []}

  - name: each supply is judged against its own nominal voltage
    interval: 1m
    input_series:
      - {series: 'meter_phase_voltage_volts{site="120",meter="high",phase="L1"}', values: 134x30}
      - {series: 'meter_phase_voltage_volts{site="120",meter="low",phase="L1"}', values: 106x30}
      - {series: 'meter_phase_voltage_volts{site="230",meter="high",phase="L1",floor="2"}', values: 255x30}
      - {series: 'meter_phase_voltage_volts{site="230",meter="high",phase="L2",floor="2"}', values: 256x30}
      - {series: 'meter_phase_voltage_volts{site="230",meter="low",phase="L1"}', values: 205x30}
      - {series: 'meter_phase_voltage_volts{site="230",meter="halved",phase="L1"}', values: 230x20 120x9}
      - {series: 'meter_phase_voltage_volts{site="230",meter="off",phase="L1"}', values: 230 230 0x28}
      - {series: 'meter_line_voltage_volts{site="400",meter="high",line="L1-L2"}', values: 445x30}
      - {series: 'meter_line_voltage_volts{site="400",meter="low",line="L1-L2"}', values: 355x30}
      - {series: 'meter_phase_voltage_volts{site="11k",meter="low",phase="L1"}', values: 6350x20 5500x9}
    promql_expr_test:
      - expr: *firing
        eval_time: 30m
        exp_samples:
          - {labels: '{alertname="MeterOverVoltage",site="120",meter="high"}', value: 1}
          - {labels: '{alertname="MeterOverVoltage",site="230",meter="high",floor="2"}', value: 1}
          - {labels: '{alertname="MeterOverVoltage",site="400",meter="high"}', value: 1}
          - {labels: '{alertname="MeterUnderVoltage",site="120",meter="low"}', value: 1}
          - {labels: '{alertname="MeterUnderVoltage",site="230",meter="low"}', value: 1}
          - {labels: '{alertname="MeterUnderVoltage",site="230",meter="halved"}', value: 1}
          - {labels: '{alertname="MeterUnderVoltage",site="230",meter="off"}', value: 1}
          - {labels: '{alertname="MeterUnderVoltage",site="400",meter="low"}', value: 1}
          - {labels: '{alertname="MeterUnderVoltage",site="11k",meter="low"}', value: 1}

  - name: asymmetry of 3 % fires, and 1 % does not
    interval: 1m
    input_series:
      - {series: 'meter_line_voltage_volts{site="a",meter="m",line="L1-L2"}', values: 388x15}
      - {series: 'meter_line_voltage_volts{site="a",meter="m",line="L2-L3"}', values: 406x15}
      - {series: 'meter_line_voltage_volts{site="a",meter="m",line="L3-L1"}', values: 406x15}
      - {series: 'meter_line_voltage_volts{site="b",meter="m",line="L1-L2"}', values: 396x15}
      - {series: 'meter_line_voltage_volts{site="b",meter="m",line="L2-L3"}', values: 400x15}
      - {series: 'meter_line_voltage_volts{site="b",meter="m",line="L3-L1"}', values: 404x15}
    alert_rule_test:
      - {eval_time: 5m, alertname: MeterVoltageAsymmetry, exp_alerts: []}
    promql_expr_test:
      - expr: *firing
        eval_time: 15m
        exp_samples: [{labels: '{alertname="MeterVoltageAsymmetry",site="a",meter="m"}', value: 1}]

  - name: a low power factor matters only under load
    interval: 1m
    input_series:
      - {series: 'meter_power_factor_ratio{meter="loaded"}', values: 0.7x40}
      - {series: 'meter_apparent_power_voltamperes{meter="loaded"}', values: 40000x40}
      - {series: 'meter_power_factor_ratio{meter="good"}', values: 0.9x40}
      - {series: 'meter_apparent_power_voltamperes{meter="good"}', values: 40000x40}
      - {series: 'meter_power_factor_ratio{meter="idle"}', values: 0.95 0.3x39}
      - {series: 'meter_apparent_power_voltamperes{meter="idle"}', values: 40000 3000x39}
      - {series: 'meter_power_factor_ratio{meter="tiny"}', values: 0.3x40}
      - {series: 'meter_apparent_power_voltamperes{meter="tiny"}', values: 200x40}
    alert_rule_test:
      - {eval_time: 20m, alertname: MeterLowPowerFactor, exp_alerts: []}
    promql_expr_test:
      - expr: *firing
        eval_time: 40m
        exp_samples: [{labels: '{alertname="MeterLowPowerFactor",meter="loaded"}', value: 1}]
