# Prometheus rules for densewatch. docs/runbook.md has an entry for each.
# The matcher on `namespace` selects every series, with that label or without. The chart narrows it.
groups:
  - name: densewatch
    rules:
      - alert: DensewatchGroupOpen
        # The second half covers incidents past metrics.max_tags, which have no series of their own.
        expr: |
          sum by (namespace, tag) (densewatch_tag_open_incidents{namespace=~".*"}) > 0
          or
          sum by (namespace) (densewatch_open_incidents{namespace=~".*"})
            - (
              sum by (namespace) (densewatch_tag_open_incidents{namespace=~".*"})
              or 0 * sum by (namespace) (densewatch_open_incidents{namespace=~".*"})
            ) > 0
        labels:
          severity: warning
          densewatch: incident
        annotations:
          summary: A dense group is open on {{ or $labels.tag "tags that have no series of their own" }}.
          runbook: docs/runbook.md#densewatchgroupopen

      - alert: DensewatchLagGrowing
        expr: |
          sum by (namespace) (densewatch_consumer_lag_records{namespace=~".*"})
            > sum by (namespace) (densewatch_consumer_lag_records{namespace=~".*"} offset 5m)
            > 10000
        for: 10m
        labels:
          severity: warning
          densewatch: pipeline
        annotations:
          summary: The workers are {{ $value | humanize }} records behind, and falling further behind.
          runbook: docs/runbook.md#densewatchlaggrowing

      - alert: DensewatchWatermarkStalled
        # A delay that grows as fast as the wall clock is a watermark that stands still.
        expr: |
          max by (namespace, topic, partition) (
            delta(densewatch_watermark_delay_seconds{namespace=~".*"}[10m]) > 0.95 * 600
            and densewatch_window_overdue_seconds{namespace=~".*"} > 300
          )
        for: 5m
        labels:
          severity: warning
          densewatch: pipeline
        annotations:
          summary: Windows are overdue on partition {{ $labels.partition }} of {{ $labels.topic }}, and its event time stands still.
          runbook: docs/runbook.md#densewatchwatermarkstalled

      - alert: DensewatchRejectionsRising
        expr: |
          sum by (namespace) (rate(densewatch_rejected_records_total{namespace=~".*"}[5m]))
            / sum by (namespace) (rate(densewatch_records_total{namespace=~".*"}[5m]))
            > 0.01
        for: 10m
        labels:
          severity: warning
          densewatch: pipeline
        annotations:
          summary: "{{ $value | humanizePercentage }} of the input records are rejected."
          runbook: docs/runbook.md#densewatchrejectionsrising

      - alert: DensewatchCheckpointsFailing
        # A rebalance can fail one checkpoint, which has left the range before the alert is due.
        expr: |
          sum by (namespace, instance) (increase(densewatch_checkpoint_failures_total{namespace=~".*"}[5m])) > 0
        for: 10m
        labels:
          severity: critical
          densewatch: pipeline
        annotations:
          summary: Checkpoints keep failing on {{ $labels.instance }}, which holds back its alerts.
          runbook: docs/runbook.md#densewatchcheckpointsfailing

      - alert: DensewatchNoWorker
        # The first half names a namespace whose workers are gone. The second covers there never being any.
        expr: |
          (
            max by (namespace) (max_over_time(densewatch_ready{namespace=~".*"}[1d]))
            unless on (namespace) densewatch_ready{namespace=~".*"} == 1
          )
          or absent_over_time(densewatch_ready{namespace=~".*"}[1d])
        for: 5m
        labels:
          severity: critical
          densewatch: pipeline
        annotations:
          summary: No densewatch worker is up and ready, so no group is being detected.
          runbook: docs/runbook.md#densewatchnoworker

      - alert: DensewatchDataSkipped
        expr: |
          sum by (namespace) (
            increase(densewatch_lost_records_total{namespace=~".*"}[15m])
            + increase(densewatch_shed_tags_total{namespace=~".*"}[15m])
          ) > 0
        labels:
          severity: warning
          densewatch: pipeline
        annotations:
          summary: Retention deleted unread records, or tags were shed to save memory. A group could be missed.
          runbook: docs/runbook.md#densewatchdataskipped

      - alert: DensewatchForwardingFailing
        expr: |
          sum by (namespace, job) (
            increase(densewatch_forward_failures_total{namespace=~".*"}[5m])
            + increase(densewatch_forward_skipped_total{namespace=~".*"}[30m])
          ) > 0
        for: 10m
        labels:
          severity: warning
          densewatch: pipeline
        annotations:
          summary: Alerts from {{ $labels.job }} are not reaching their receiver.
          runbook: docs/runbook.md#densewatchforwardingfailing
