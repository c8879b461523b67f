# Prometheus rules for `tecproc serve --metrics-file`. See "Metrics" in docs/operations.md.
# The limits suit one run a day, with the default cron and latency_hours.
groups:
  - name: tecproc
    rules:
      - alert: TecprocNewestDayIsOld
        # It is 30 hours old just before a run.
        expr: time() - tecproc_newest_day_timestamp_seconds > 36 * 3600
        labels: {severity: critical}
        annotations:
          summary: "The newest day of {{ $labels.deployment }} ended {{ $value | humanizeDuration }} ago."

      - alert: TecprocRunIsOverdue
        expr: time() - tecproc_last_run_timestamp_seconds > 30 * 3600
        labels: {severity: critical}
        annotations:
          summary: "No run of {{ $labels.deployment }} has ended for {{ $value | humanizeDuration }}."

      - alert: TecprocHasNoDay
        expr: absent(tecproc_newest_day_timestamp_seconds)
        for: 6h
        labels: {severity: critical}
        annotations:
          summary: There are no metrics, or the archive is empty or cannot be read.

      - alert: TecprocDaysFailed
        expr: tecproc_last_run_days{state="failed"} > 0
        labels: {severity: warning}
        annotations:
          summary: "Days that failed in the last run of {{ $labels.deployment }}: {{ $value }}."

      - alert: TecprocNewestDayIsFlagged
        expr: tecproc_newest_day_flags > 0
        labels: {severity: warning}
        annotations:
          summary: "The newest day of {{ $labels.deployment }} is flagged; see tecproc status."

      - alert: TecprocStationsSkipped
        expr: >-
          tecproc_newest_day_stations{state="skipped"}
          / ignoring (state) sum without (state) (tecproc_newest_day_stations) > 0.1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.deployment }} skipped {{ $value | humanizePercentage }} of its stations."

      - alert: TecprocFewAmbiguitiesFixed
        expr: tecproc_newest_day_fixed_share < avg_over_time(tecproc_newest_day_fixed_share[14d]) / 2
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.deployment }} fixed only {{ $value | humanizePercentage }} of its rays."

      - alert: TecprocRunIsSlow
        expr: sum without (stage) (tecproc_last_run_stage_seconds) > 4 * 3600
        labels: {severity: warning}
        annotations:
          summary: "The last run of {{ $labels.deployment }} took {{ $value | humanizeDuration }}."
