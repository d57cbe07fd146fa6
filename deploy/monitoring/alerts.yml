# Prometheus alert rules for tombship. `runbook` names a section of the manual.
# After a change: promtool test rules alerts_test.yml
groups:
  - name: tombship-node
    rules:
      - alert: TombshipNodeDown
        expr: up{job="tombship"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer."
          runbook: runbook.md#a-site-is-down

      - alert: TombshipNotReady
        expr: tombship_ready == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} still serves no clients. `tombship status` says why."
          runbook: runbook.md#a-disk-is-lost

      - alert: TombshipReloadFailed
        expr: tombship_last_reload_failed == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: >-
            {{ $labels.instance }} refused its configuration file, and may not start again.
            `tombship reload` says why.

  - name: tombship-shipping
    rules:
      - alert: TombshipLinkDown
        expr: sum without (state) (tombship_ship_state{state=~"down|stalled"}) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: >-
            {{ $labels.instance }} cannot ship {{ $labels.namespace }} to
            {{ $labels.destination }}.
          runbook: runbook.md#a-site-is-down

      - alert: TombshipShippingLags
        expr: >-
          tombship_ship_lag_seconds > 300
          unless ignoring (state) tombship_ship_state{state=~"down|stalled|paused|retired"} == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: >-
            {{ $labels.destination }} is over five minutes behind {{ $labels.instance }} in
            {{ $labels.namespace }}.
          runbook: runbook.md#tombstones-pile-up

      - alert: TombshipLeftPaused
        expr: sum without (state) (tombship_ship_state{state="paused"}) > 0
        for: 60m
        labels: {severity: warning}
        annotations:
          summary: >-
            {{ $labels.instance }} has paused shipping {{ $labels.namespace }} to
            {{ $labels.destination }} for an hour, which holds tombstones.
          runbook: runbook.md#tombstones-pile-up

      - alert: TombshipRecordsSetAside
        expr: tombship_oversized_records > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: >-
            {{ $labels.destination }} does not take some records of {{ $labels.namespace }} from
            {{ $labels.instance }}. `tombship status` names one.
          runbook: runbook.md#tombstones-pile-up

      - alert: TombshipRecordsWithheld
        expr: tombship_withheld_records > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: >-
            Records of {{ $labels.namespace }} at {{ $labels.destination }} await an order to
            {{ $labels.instance }}. `tombship status` says which.

      - alert: TombshipDigestLogOverflowed
        expr: increase(tombship_digest_log_overflows_total[1h]) > 0
        labels: {severity: info}
        annotations:
          summary: >-
            The digest log of {{ $labels.namespace }} on {{ $labels.instance }} overflowed, so a
            destination will need a scan.
          runbook: runbook.md#a-site-is-down

      - alert: TombshipRecordsSubtracted
        expr: increase(tombship_subtracted_records_total[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: >-
            A reconcile removed records of {{ $labels.namespace }} on {{ $labels.instance }}.
            `tombship quarantine` lists them.
          runbook: runbook.md#restoring-a-backup

  - name: tombship-tombstones
    rules:
      - alert: TombshipTombstonesPileUp
        expr: >-
          tombship_oldest_tombstone_age_seconds
          > tombship_eligible_age_seconds + tombship_erase_within_seconds
        for: 60m
        labels: {severity: warning}
        annotations:
          summary: >-
            {{ $labels.instance }} holds tombstones in {{ $labels.namespace }} for longer than its
            own settings explain.
          runbook: runbook.md#tombstones-pile-up

      - alert: TombshipErasureLate
        expr: tombship_unerased_age_seconds > tombship_erase_within_seconds
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: >-
            Deleted bytes of {{ $labels.namespace }} are on the disk of {{ $labels.instance }}
            beyond erase-within.
          runbook: runbook.md#getting-their-space-back-fast

  - name: tombship-storage
    rules:
      # A disk that is nearly full can refuse writes and take them again within a second.
      - alert: TombshipWritesRefused
        expr: >-
          sum without (kind) (
            tombship_alarm{kind="write"} > 0 or changes(tombship_alarm{kind="write"}[10m]) > 4
          )
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: >-
            {{ $labels.instance }} refuses writes to {{ $labels.namespace }}. `tombship status`
            says why.
          runbook: runbook.md#a-disk-fills-up

      - alert: TombshipDamage
        expr: sum without (kind) (tombship_alarm{kind="damage"}) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has found damage in {{ $labels.namespace }}."
          runbook: runbook.md#a-disk-is-lost

      - alert: TombshipClockDoubted
        expr: sum without (kind) (tombship_alarm{kind="clock"}) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The clock of {{ $labels.instance }} has jumped, and no peer confirms it."
          runbook: runbook.md#a-clock-is-wrong

      - alert: TombshipClockSkew
        expr: abs(tombship_clock_skew_seconds) > 10
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: >-
            The clocks of {{ $labels.instance }} and {{ $labels.destination }} differ by
            over 10 s.
          runbook: runbook.md#a-clock-is-wrong

      - alert: TombshipDiskFilling
        expr: tombship_disk_bytes / (tombship_disk_limit_bytes > 0) > 0.85
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: >-
            {{ $labels.namespace }} on {{ $labels.instance }} is above 85% of max-disk-size.
          runbook: runbook.md#a-disk-fills-up

      - alert: TombshipMemoryFilling
        expr: tombship_memory_bytes / (tombship_memory_limit_bytes > 0) > 0.85
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: >-
            {{ $labels.namespace }} on {{ $labels.instance }} is above 85% of max-memory-size.
          runbook: runbook.md#a-disk-fills-up

      - alert: TombshipSlowSyncs
        expr: histogram_quantile(0.99, rate(tombship_sync_duration_seconds_bucket[5m])) > 0.5
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: >-
            One sync in a hundred of {{ $labels.namespace }} on {{ $labels.instance }} takes over
            half a second.

  # Every member reports on the whole cluster, so most of these fire once for a site. A member
  # without its lease has an old view, and is left out.
  - name: tombship-cluster
    rules:
      - alert: TombshipNoLease
        expr: tombship_cluster_has_lease == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: >-
            {{ $labels.instance }} has no lease, and serves no key. `tombship status` says why.
          runbook: runbook.md#etcd-is-down-or-lost

      - alert: TombshipPartitionsUnavailable
        expr: >-
          max by (site) (
            (tombship_cluster_partitions_unavailable and tombship_cluster_has_lease == 1)
            * on (instance) group_left (site) tombship_info
          ) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: >-
            Partitions of {{ $labels.site }} have no master that is up.
          runbook: runbook.md#partitions-have-no-master

      - alert: TombshipTooFewCopies
        expr: >-
          max by (site) (
            (tombship_cluster_partitions_unwritable and tombship_cluster_has_lease == 1)
            * on (instance) group_left (site) tombship_info
          ) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: >-
            Partitions of {{ $labels.site }} have fewer copies than min-copies, and refuse writes.
          runbook: runbook.md#a-member-is-down

      - alert: TombshipMemberDown
        expr: >-
          max by (site) (
            (tombship_cluster_members{state="down"} and ignoring (state) tombship_cluster_has_lease == 1)
            * on (instance) group_left (site) tombship_info
          ) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: >-
            A member of {{ $labels.site }} is down. `tombship cluster status` names it.
          runbook: runbook.md#a-member-is-down

      - alert: TombshipCopiesMissing
        expr: >-
          max by (site) (
            (tombship_cluster_partitions_short and tombship_cluster_has_lease == 1)
            * on (instance) group_left (site) tombship_info
          ) > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: >-
            Partitions of {{ $labels.site }} have fewer copies in sync than replication-factor.
          runbook: runbook.md#a-member-is-down

      - alert: TombshipMigrationStuck
        expr: >-
          tombship_cluster_copies_filling > 0
          and changes(tombship_cluster_unfilled_records[5m]) == 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: >-
            {{ $labels.instance }} sees copies being filled, and no progress.
          runbook: runbook.md#a-migration-is-stuck

      - alert: TombshipFailedOver
        expr: increase(tombship_cluster_failovers_total[1h]) > 0
        labels: {severity: info}
        annotations:
          summary: >-
            {{ $labels.instance }} has taken over from a master that was down.
          runbook: runbook.md#a-member-is-down
