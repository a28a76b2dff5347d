# Prometheus rules for one cluster, whose hosts are scraped as the job "caracal".
groups:
  - name: caracal
    rules:
      - alert: CaracalPartitionsUnavailable
        expr: max(caracal_cluster_partitions_unavailable) > 0
        for: 1m
        labels: { severity: critical }
        annotations: { summary: "Some keys cannot be read or written. See `caracal status`." }
      - alert: CaracalZeroPartitionDown
        expr: max(caracal_zero_leader) == 0
        for: 1m
        labels: { severity: critical }
        annotations: { summary: "No host leads the zero partition, so nothing is split or repaired." }
      - alert: CaracalHostFull
        expr: caracal_full == 1
        labels: { severity: critical }
        annotations: { summary: "{{ $labels.instance }} refuses writes for want of room." }
      - alert: CaracalHostDown
        expr: up{job="caracal"} == 0
        for: 2m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.instance }} does not answer." }
      - alert: CaracalUnderReplicated
        expr: max(caracal_cluster_partitions_under_replicated) > 0
        for: 15m
        labels: { severity: warning }
        annotations: { summary: "Some partitions lack a replica. See `caracal balancer status`." }
      - alert: CaracalDiskFilling
        expr: caracal_disk_free_bytes / caracal_disk_size_bytes < 0.15
        for: 10m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.instance }} has under 15% of its disk left." }
      - alert: CaracalRequestsFailing
        expr: sum(rate(caracal_request_failures_total{code=~"unavailable|outcome_unknown|overloaded"}[5m])) > 0.05 * sum(rate(caracal_request_seconds_count[5m]))
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "Over 5% of tries fail." }
      - alert: CaracalCertificateExpiring
        expr: caracal_certificate_expiry_timestamp_seconds - time() < 30 * 86400
        labels: { severity: warning }
        annotations: { summary: "The certificate of {{ $labels.instance }} expires within 30 days. Renew it with `caracal cert create --renew`." }
