# Run with `promtool test rules`. Each rule has a case that fires, and a near miss that does not.
rule_files: [../../helm/densewatch/files/rules.yaml]
evaluation_interval: 1m

tests:
  - name: an incident fires under its tag, and resolves
    interval: 1m
    input_series:
      - { series: 'densewatch_tag_open_incidents{namespace="a", instance="0", tag="#vote"}', values: "_ 1 1 stale" }
      - { series: 'densewatch_open_incidents{namespace="a", instance="0"}', values: "0 1 1 0" }
    alert_rule_test:
      - { alertname: DensewatchGroupOpen, eval_time: 0m }
      - alertname: DensewatchGroupOpen
        eval_time: 1m
        exp_alerts:
          - exp_labels: { namespace: a, tag: "#vote", severity: warning, densewatch: incident }
            exp_annotations: &open
              summary: "A dense group is open on #vote."
              runbook: docs/runbook.md#densewatchgroupopen
      - { alertname: DensewatchGroupOpen, eval_time: 3m }

  - name: incidents past the cap on tags fire too, also without a namespace
    interval: 1m
    input_series:
      - { series: 'densewatch_tag_open_incidents{tag="#vote"}', values: "_ 1" }
      - { series: densewatch_open_incidents, values: "1 2" }
    alert_rule_test:
      - alertname: DensewatchGroupOpen
        eval_time: 0m
        exp_alerts:
          - &unnamed
            exp_labels: { severity: warning, densewatch: incident }
            exp_annotations:
              summary: A dense group is open on tags that have no series of their own.
              runbook: docs/runbook.md#densewatchgroupopen
      - alertname: DensewatchGroupOpen
        eval_time: 1m
        exp_alerts:
          - *unnamed
          - exp_labels: { tag: "#vote", severity: warning, densewatch: incident }
            exp_annotations: *open

  - name: lag fires when it is large and grows
    interval: 1m
    input_series:
      - { series: 'densewatch_consumer_lag_records{namespace="growing"}', values: "20000+1000x20" }
      - { series: 'densewatch_consumer_lag_records{namespace="catching-up"}', values: "900000-1000x20" }
      - { series: 'densewatch_consumer_lag_records{namespace="small"}', values: "0+10x20" }
    alert_rule_test:
      - { alertname: DensewatchLagGrowing, eval_time: 14m }
      - alertname: DensewatchLagGrowing
        eval_time: 20m
        exp_alerts:
          - exp_labels: { namespace: growing, severity: warning, densewatch: pipeline }
            exp_annotations:
              summary: The workers are 40k records behind, and falling further behind.
              runbook: docs/runbook.md#densewatchlaggrowing

  - name: a watermark stalls when it stands still while a window is due
    interval: 1m
    input_series:
      - { series: 'densewatch_watermark_delay_seconds{topic="stalled", partition="0"}', values: "30+60x20" }
      - { series: 'densewatch_window_overdue_seconds{topic="stalled", partition="0"}', values: "0+60x20" }
      - { series: 'densewatch_watermark_delay_seconds{topic="empty", partition="0"}', values: "30+60x20" }
      - { series: 'densewatch_window_overdue_seconds{topic="empty", partition="0"}', values: "0x20" }
      - { series: 'densewatch_watermark_delay_seconds{topic="backfill", partition="0"}', values: "90000-600x20" }
      - { series: 'densewatch_window_overdue_seconds{topic="backfill", partition="0"}', values: "90000-600x20" }
    alert_rule_test:
      - { alertname: DensewatchWatermarkStalled, eval_time: 12m }
      - alertname: DensewatchWatermarkStalled
        eval_time: 20m
        exp_alerts:
          - exp_labels: { topic: stalled, partition: "0", severity: warning, densewatch: pipeline }
            exp_annotations:
              summary: Windows are overdue on partition 0 of stalled, and its event time stands still.
              runbook: docs/runbook.md#densewatchwatermarkstalled

  - name: rejections fire above one record in a hundred
    interval: 1m
    input_series:
      - { series: 'densewatch_records_total{namespace="many"}', values: "0+1000x20" }
      - { series: 'densewatch_rejected_records_total{namespace="many", reason="future"}', values: "0+9x20" }
      - { series: 'densewatch_rejected_records_total{namespace="many", reason="empty"}', values: "0+6x20" }
      - { series: 'densewatch_records_total{namespace="few"}', values: "0+1000x20" }
      - { series: 'densewatch_rejected_records_total{namespace="few", reason="future"}', values: "0+9x20" }
      - { series: 'densewatch_records_total{namespace="silent"}', values: "0x20" }
      - { series: 'densewatch_rejected_records_total{namespace="silent", reason="future"}', values: "0x20" }
    alert_rule_test:
      - alertname: DensewatchRejectionsRising
        eval_time: 15m
        exp_alerts:
          - exp_labels: { namespace: many, severity: warning, densewatch: pipeline }
            exp_annotations:
              summary: 1.5% of the input records are rejected.
              runbook: docs/runbook.md#densewatchrejectionsrising

  - name: checkpoints fire when they keep failing, not after one rebalance
    interval: 1m
    input_series:
      - { series: 'densewatch_checkpoint_failures_total{instance="failing"}', values: "0+1x20" }
      - { series: 'densewatch_checkpoint_failures_total{instance="once"}', values: "0 1x20" }
    alert_rule_test:
      - alertname: DensewatchCheckpointsFailing
        eval_time: 11m
        exp_alerts:
          - exp_labels: { instance: failing, severity: critical, densewatch: pipeline }
            exp_annotations:
              summary: Checkpoints keep failing on failing, which holds back its alerts.
              runbook: docs/runbook.md#densewatchcheckpointsfailing

  - name: a namespace fires when its workers are gone or not ready
    interval: 1m
    input_series:
      - { series: 'densewatch_ready{namespace="gone"}', values: "1 1 stale" }
      - { series: 'densewatch_ready{namespace="joining"}', values: "1 1 0x10" }
      - { series: 'densewatch_ready{namespace="fine", instance="0"}', values: "1 1 stale" }
      - { series: 'densewatch_ready{namespace="fine", instance="1"}', values: "1x12" }
    alert_rule_test:
      - { alertname: DensewatchNoWorker, eval_time: 6m }
      - alertname: DensewatchNoWorker
        eval_time: 8m
        exp_alerts:
          - exp_labels: { namespace: gone, severity: critical, densewatch: pipeline }
            exp_annotations: &no-worker
              summary: No densewatch worker is up and ready, so no group is being detected.
              runbook: docs/runbook.md#densewatchnoworker
          - exp_labels: { namespace: joining, severity: critical, densewatch: pipeline }
            exp_annotations: *no-worker

  - name: no worker was ever scraped
    interval: 1m
    alert_rule_test:
      - alertname: DensewatchNoWorker
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: critical, densewatch: pipeline }
            exp_annotations: *no-worker

  - name: lost records and shed tags fire for a while
    interval: 1m
    input_series:
      - { series: 'densewatch_lost_records_total{namespace="lost"}', values: "0 500x30" }
      - { series: 'densewatch_shed_tags_total{namespace="lost"}', values: "0x30" }
      - { series: 'densewatch_lost_records_total{namespace="shed"}', values: "0x30" }
      - { series: 'densewatch_shed_tags_total{namespace="shed"}', values: "0 5x30" }
    alert_rule_test:
      - alertname: DensewatchDataSkipped
        eval_time: 2m
        exp_alerts:
          - exp_labels: { namespace: lost, severity: warning, densewatch: pipeline }
            exp_annotations: &skipped
              summary: Retention deleted unread records, or tags were shed to save memory. A group could be missed.
              runbook: docs/runbook.md#densewatchdataskipped
          - exp_labels: { namespace: shed, severity: warning, densewatch: pipeline }
            exp_annotations: *skipped
      - { alertname: DensewatchDataSkipped, eval_time: 20m }

  - name: forwarding fires on a lasting failure or one skipped alert, not on one retry
    interval: 1m
    input_series:
      - { series: 'densewatch_forward_failures_total{job="down"}', values: "0+2x20" }
      - { series: 'densewatch_forward_skipped_total{job="down"}', values: "0x20" }
      - { series: 'densewatch_forward_failures_total{job="strict"}', values: "0x20" }
      - { series: 'densewatch_forward_skipped_total{job="strict"}', values: "0 1x20" }
      - { series: 'densewatch_forward_failures_total{job="retried"}', values: "0 1x20" }
      - { series: 'densewatch_forward_skipped_total{job="retried"}', values: "0x20" }
    alert_rule_test:
      - alertname: DensewatchForwardingFailing
        eval_time: 11m
        exp_alerts:
          - exp_labels: { job: down, severity: warning, densewatch: pipeline }
            exp_annotations:
              summary: Alerts from down are not reaching their receiver.
              runbook: docs/runbook.md#densewatchforwardingfailing
          - exp_labels: { job: strict, severity: warning, densewatch: pipeline }
            exp_annotations:
              summary: Alerts from strict are not reaching their receiver.
              runbook: docs/runbook.md#densewatchforwardingfailing
