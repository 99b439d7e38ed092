# Example Prometheus alerts for `tierfs status --prometheus`. For each, `tierfs status` gives the
# command to run.
groups:
  - name: tierfs
    rules:
      - alert: TierfsDataInDanger
        expr: tierfs_problem{severity="critical"}
        labels:
          severity: critical
        annotations:
          summary: "Pool {{ $labels.pool }} has lost data or has stopped: {{ $labels.kind }}"
      - alert: TierfsDiskMissing
        expr: tierfs_disk_online == 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "Disk {{ $labels.path }} is missing"
      - alert: TierfsDiskFailing
        expr: tierfs_problem{kind="disk_failing"}
        labels:
          severity: warning
        annotations:
          summary: "Disk {{ $labels.disk }} of pool {{ $labels.pool }} says that it is failing"
      - alert: TierfsDiskErrors
        expr: increase(tierfs_disk_errors_total[1d]) > 0
        labels:
          severity: warning
        annotations:
          summary: "Disk {{ $labels.path }} gave {{ $labels.kind }} errors in the last day"
      - alert: TierfsRepairStalled
        expr: >-
          tierfs_degraded_bytes > 0
          and on (instance, pool) increase(tierfs_upkeep_bytes_total{work="repair"}[1h]) == 0
        for: 1h
        labels:
          severity: critical
        annotations:
          summary: "Pool {{ $labels.pool }} lacks redundancy, and nothing is being repaired"
      - alert: TierfsBackupInTrouble
        expr: tierfs_problem{kind=~"backup_.*"}
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "The backup of pool {{ $labels.pool }} needs attention: {{ $labels.kind }}"
      - alert: TierfsScrubOverdue
        expr: tierfs_problem{kind="scrub_overdue"}
        labels:
          severity: warning
        annotations:
          summary: "Pool {{ $labels.pool }} has not been scrubbed on time"
      - alert: TierfsNearlyFull
        expr: tierfs_used_bytes / tierfs_capacity_bytes > 0.9
        for: 1h
        labels:
          severity: warning
        annotations:
          summary: "Pool {{ $labels.pool }} is {{ $value | humanizePercentage }} full"
      - alert: TierfsNotMounted
        expr: tierfs_info{mount_point=""} or absent(tierfs_info)
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "A tierfs pool is not mounted, or its metrics have stopped"
