# What the meters themselves report. The activation counters catch an alarm that came and went
# between two scrapes; they also keep an alert up for five minutes from the alarm's start.
groups:
  - name: gavazzi-meters
    rules:
      - alert: MeterAlarm
        expr: meter_alarm_active == 1 or increase(meter_alarm_activations_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.meter }}: alarm {{ $labels.alarm }} was raised"
          description: Check what this alarm is set to watch in the meter, then that value on the One meter dashboard.

      - alert: MeterChannelAlarm
        expr: meter_channel_alarm_active == 1 or increase(meter_channel_alarm_activations_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.meter }}: alarm on channel {{ $labels.channel }}{{ with $labels.name }} ({{ . }}){{ end }}"
          description: Check that circuit's breaker and current against the limits set in the WM50.

      - alert: MeterLoadAlarm
        expr: meter_load_alarm_active == 1 or increase(meter_load_alarm_activations_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.meter }}: alarm on load {{ $labels.load }}{{ with $labels.name }} ({{ . }}){{ end }}"
          description: Check that load's breaker and current against the limits set in the WM50.

      - alert: MeterDeviceFault
        expr: meter_state{state!="run"} == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.meter }}: the meter's state is {{ $labels.state }}"
          description: Its readings may be wrong. Check its display. A configuration error means that the phases are assigned wrongly to its terminals; a fault that outlasts a power cycle needs a new meter.

      # Only a hint: a correctly wired meter can set this flag while it exports.
      - alert: MeterWiringHint
        expr: meter_wiring_ok == 0
        for: 15m
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.meter }}: the meter suspects a wiring error"
          description: Check that each CT faces the load and is on the same phase as its voltage input. Ignore this on a meter that exports.
