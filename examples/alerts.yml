# Prometheus alert rules for `foreflow run --listen`. They take each pipeline to be one job, whose
# name begins with foreflow, with a target for each process. The thresholds are places to start.
groups:
  - name: foreflow
    rules:
      - alert: ForeflowDown
        expr: up{job=~"foreflow.*"} == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} does not answer. See its log."

      - alert: ForeflowStalled
        expr: foreflow_healthy == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} commits no output. /healthz says why."

      - alert: ForeflowNotReady
        expr: foreflow_ready == 0 and foreflow_healthy == 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has not begun to forecast. /readyz says why."

      - alert: ForeflowNoInput
        expr: sum by (job) (rate(foreflow_records_read_total[10m])) == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.job }} reads nothing. Check its producers and its broker."

      - alert: ForeflowFallingBehind
        expr: sum by (job) (foreflow_lag_records) > 60 * sum by (job) (rate(foreflow_records_read_total[5m])) + 100
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.job }} is over a minute behind its input. Give it more workers."

      - alert: ForeflowSlowOutput
        expr: histogram_quantile(0.99, sum by (job, le) (rate(foreflow_latency_seconds_bucket[5m]))) > 5
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.job }} takes {{ $value | humanizeDuration }} to commit a batch."

      - alert: ForeflowRejects
        expr: >-
          sum by (job, reason) (rate(foreflow_records_rejected_total[5m]))
          / on (job) group_left sum by (job) (rate(foreflow_records_read_total[5m])) > 0.01
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.job }} rejects {{ $value | humanizePercentage }} of its input ({{ $labels.reason }})."

      # With no input there is nothing to save, and the latest checkpoint just grows old.
      - alert: ForeflowCheckpointOverdue
        expr: foreflow_checkpoint_age_seconds > 600 and on (job) sum by (job) (rate(foreflow_records_read_total[5m])) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.job }} last saved its state {{ $value | humanizeDuration }} ago. Check the disk."

      - alert: ForeflowKeysSilent
        expr: sum by (job) (foreflow_keys_silent) / sum by (job) (foreflow_keys) > 0.1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $value | humanizePercentage }} of the keys of {{ $labels.job }} have gone silent."

      - alert: ForeflowWorseThanBaseline
        expr: foreflow_error_ratio > 1.1
        for: 1h
        labels: { severity: info }
        annotations:
          summary: "Repeating the last value would beat {{ $labels.instance }}. Compare models with a backtest."

      - alert: ForeflowAlertsOpen
        expr: sum by (job) (foreflow_alerts_open) > 0
        labels: { severity: info }
        annotations:
          summary: "{{ $labels.job }} has {{ $value }} open alerts. /v1/alerts lists them."

  # These need a job that scrapes /metrics/forecasts.
  - name: foreflow-forecasts
    rules:
      # foreflow itself keeps an alert from flapping, so this has no `for`.
      - alert: ForeflowAlertFiring
        expr: max without (instance) (foreflow_alert_firing) == 1
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.target }} of {{ $labels.key }}: {{ $labels.rule }}."

      - alert: ForeflowSeriesLeftOut
        expr: foreflow_series_left_out > 0
        for: 15m
        labels: { severity: info }
        annotations:
          summary: "{{ $labels.job }} leaves out {{ $value }} series. Scrape by prefix, or raise --max-series."
