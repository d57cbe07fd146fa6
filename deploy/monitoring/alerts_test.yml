# Cases for `promtool test rules`. In each, the instance "sick" must raise the alert, not too early,
# and the others must not.
rule_files:
  - alerts.yml

tests:
  - name: TombshipNodeDown
    interval: 1m
    input_series:
      - series: up{instance="sick",job="tombship"}
        values: 0x99
      - series: up{instance="up",job="tombship"}
        values: 1x99
      - series: up{instance="other-job",job="other"}
        values: 0x99
    alert_rule_test:
      - {eval_time: 1m, alertname: TombshipNodeDown}
      - eval_time: 4m
        alertname: TombshipNodeDown
        exp_alerts:
          - exp_labels: {severity: critical, instance: sick, job: tombship}
            exp_annotations:
              summary: "sick does not answer."
              runbook: runbook.md#a-site-is-down

  - name: TombshipNotReady
    interval: 1m
    input_series:
      - series: tombship_ready{instance="sick"}
        values: 0x99
      - series: tombship_ready{instance="started"}
        values: 0x5 1x99
    alert_rule_test:
      - {eval_time: 14m, alertname: TombshipNotReady}
      - eval_time: 17m
        alertname: TombshipNotReady
        exp_alerts:
          - exp_labels: {severity: warning, instance: sick}
            exp_annotations:
              summary: "sick still serves no clients. `tombship status` says why."
              runbook: runbook.md#a-disk-is-lost

  - name: TombshipReloadFailed
    interval: 1m
    input_series:
      - series: tombship_last_reload_failed{instance="sick"}
        values: 1x99
      - series: tombship_last_reload_failed{instance="mended"}
        values: 1x2 0x99
    alert_rule_test:
      - {eval_time: 4m, alertname: TombshipReloadFailed}
      - eval_time: 7m
        alertname: TombshipReloadFailed
        exp_alerts:
          - exp_labels: {severity: warning, instance: sick}
            exp_annotations:
              summary: >-
                sick refused its configuration file, and may not start again. `tombship reload`
                says why.

  - name: TombshipLinkDown
    interval: 1m
    input_series:
      - series: tombship_ship_state{instance="sick",namespace="default",destination="west",state="down"}
        values: 1x2 0x99
      - series: tombship_ship_state{instance="sick",namespace="default",destination="west",state="stalled"}
        values: 0x2 1x99
      - series: tombship_ship_state{instance="paused",namespace="default",destination="west",state="down"}
        values: 0x99
      - series: tombship_ship_state{instance="paused",namespace="default",destination="west",state="paused"}
        values: 1x99
      - series: tombship_ship_state{instance="blip",namespace="default",destination="west",state="down"}
        values: 0 1 1 0x99
    alert_rule_test:
      - {eval_time: 4m, alertname: TombshipLinkDown}
      - eval_time: 7m
        alertname: TombshipLinkDown
        exp_alerts:
          - exp_labels: {severity: critical, instance: sick, namespace: default, destination: west}
            exp_annotations:
              summary: "sick cannot ship default to west."
              runbook: runbook.md#a-site-is-down

  - name: TombshipShippingLags
    interval: 1m
    input_series:
      - series: tombship_ship_lag_seconds{instance="sick",namespace="default",destination="west"}
        values: 400x99
      - series: tombship_ship_state{instance="sick",namespace="default",destination="west",state="shipping"}
        values: 1x99
      - series: tombship_ship_state{instance="sick",namespace="default",destination="west",state="down"}
        values: 0x99
      - series: tombship_ship_state{instance="sick",namespace="default",destination="west",state="retired"}
        values: 0x99
      - series: tombship_ship_lag_seconds{instance="close",namespace="default",destination="west"}
        values: 200x99
      - series: tombship_ship_lag_seconds{instance="retired",namespace="default",destination="west"}
        values: 400x99
      - series: tombship_ship_state{instance="retired",namespace="default",destination="west",state="down"}
        values: 0x99
      - series: tombship_ship_state{instance="retired",namespace="default",destination="west",state="retired"}
        values: 1x99
    alert_rule_test:
      - {eval_time: 9m, alertname: TombshipShippingLags}
      - eval_time: 12m
        alertname: TombshipShippingLags
        exp_alerts:
          - exp_labels: {severity: warning, instance: sick, namespace: default, destination: west}
            exp_annotations:
              summary: "west is over five minutes behind sick in default."
              runbook: runbook.md#tombstones-pile-up

  - name: TombshipLeftPaused
    interval: 1m
    input_series:
      - series: tombship_ship_state{instance="sick",namespace="default",destination="west",state="paused"}
        values: 1x99
      - series: tombship_ship_state{instance="resumed",namespace="default",destination="west",state="paused"}
        values: 1x30 0x99
    alert_rule_test:
      - {eval_time: 59m, alertname: TombshipLeftPaused}
      - eval_time: 62m
        alertname: TombshipLeftPaused
        exp_alerts:
          - exp_labels: {severity: warning, instance: sick, namespace: default, destination: west}
            exp_annotations:
              summary: >-
                sick has paused shipping default to west for an hour, which holds tombstones.
              runbook: runbook.md#tombstones-pile-up

  - name: TombshipRecordsSetAside
    interval: 1m
    input_series:
      - series: tombship_oversized_records{instance="sick",namespace="default",destination="west"}
        values: 2x99
      - series: tombship_oversized_records{instance="none",namespace="default",destination="west"}
        values: 0x99
    alert_rule_test:
      - {eval_time: 9m, alertname: TombshipRecordsSetAside}
      - eval_time: 12m
        alertname: TombshipRecordsSetAside
        exp_alerts:
          - exp_labels: {severity: warning, instance: sick, namespace: default, destination: west}
            exp_annotations:
              summary: >-
                west does not take some records of default from sick. `tombship status` names one.
              runbook: runbook.md#tombstones-pile-up

  - name: TombshipRecordsWithheld
    interval: 1m
    input_series:
      - series: tombship_withheld_records{instance="sick",namespace="default",destination="west"}
        values: 2x99
      - series: tombship_withheld_records{instance="none",namespace="default",destination="west"}
        values: 0x99
    alert_rule_test:
      - {eval_time: 9m, alertname: TombshipRecordsWithheld}
      - eval_time: 12m
        alertname: TombshipRecordsWithheld
        exp_alerts:
          - exp_labels: {severity: warning, instance: sick, namespace: default, destination: west}
            exp_annotations:
              summary: >-
                Records of default at west await an order to sick. `tombship status` says which.

  - name: TombshipDigestLogOverflowed
    interval: 1m
    input_series:
      - series: tombship_digest_log_overflows_total{instance="sick",namespace="default"}
        values: 0x3 1x99
      - series: tombship_digest_log_overflows_total{instance="long-ago",namespace="default"}
        values: 3x99
    alert_rule_test:
      - {eval_time: 3m, alertname: TombshipDigestLogOverflowed}
      - eval_time: 10m
        alertname: TombshipDigestLogOverflowed
        exp_alerts:
          - exp_labels: {severity: info, instance: sick, namespace: default}
            exp_annotations:
              summary: >-
                The digest log of default on sick overflowed, so a destination will need a scan.
              runbook: runbook.md#a-site-is-down

  - name: TombshipRecordsSubtracted
    interval: 1m
    input_series:
      - series: tombship_subtracted_records_total{instance="sick",namespace="default"}
        values: 0x3 7x99
      - series: tombship_subtracted_records_total{instance="restarted",namespace="default"}
        values: 7x3 0x99
    alert_rule_test:
      - {eval_time: 3m, alertname: TombshipRecordsSubtracted}
      - eval_time: 10m
        alertname: TombshipRecordsSubtracted
        exp_alerts:
          - exp_labels: {severity: warning, instance: sick, namespace: default}
            exp_annotations:
              summary: >-
                A reconcile removed records of default on sick. `tombship quarantine` lists them.
              runbook: runbook.md#restoring-a-backup

  - name: TombshipTombstonesPileUp
    interval: 1m
    input_series:
      - series: tombship_oldest_tombstone_age_seconds{instance="sick",namespace="default"}
        values: 91000x99
      - series: tombship_eligible_age_seconds{instance="sick",namespace="default"}
        values: 3600x99
      - series: tombship_erase_within_seconds{instance="sick",namespace="default"}
        values: 86400x99
      - series: tombship_oldest_tombstone_age_seconds{instance="older-copy",namespace="default"}
        values: 89000x99
      - series: tombship_eligible_age_seconds{instance="older-copy",namespace="default"}
        values: 3600x99
      - series: tombship_erase_within_seconds{instance="older-copy",namespace="default"}
        values: 86400x99
    alert_rule_test:
      - {eval_time: 59m, alertname: TombshipTombstonesPileUp}
      - eval_time: 62m
        alertname: TombshipTombstonesPileUp
        exp_alerts:
          - exp_labels: {severity: warning, instance: sick, namespace: default}
            exp_annotations:
              summary: >-
                sick holds tombstones in default for longer than its own settings explain.
              runbook: runbook.md#tombstones-pile-up

  - name: TombshipErasureLate
    interval: 1m
    input_series:
      - series: tombship_unerased_age_seconds{instance="sick",namespace="default"}
        values: 90000x99
      - series: tombship_erase_within_seconds{instance="sick",namespace="default"}
        values: 86400x99
      - series: tombship_unerased_age_seconds{instance="a-week",namespace="default"}
        values: 90000x99
      - series: tombship_erase_within_seconds{instance="a-week",namespace="default"}
        values: 604800x99
    alert_rule_test:
      - {eval_time: 14m, alertname: TombshipErasureLate}
      - eval_time: 17m
        alertname: TombshipErasureLate
        exp_alerts:
          - exp_labels: {severity: warning, instance: sick, namespace: default}
            exp_annotations:
              summary: "Deleted bytes of default are on the disk of sick beyond erase-within."
              runbook: runbook.md#getting-their-space-back-fast

  - name: TombshipWritesRefused
    interval: 1m
    input_series:
      - series: tombship_alarm{instance="sick",namespace="default",kind="write"}
        values: 1x99
      - series: tombship_alarm{instance="other-alarm",namespace="default",kind="write"}
        values: 0x99
      - series: tombship_alarm{instance="other-alarm",namespace="default",kind="clock"}
        values: 1x99
    alert_rule_test:
      - {eval_time: 0m, alertname: TombshipWritesRefused}
      - eval_time: 3m
        alertname: TombshipWritesRefused
        exp_alerts:
          - exp_labels: {severity: critical, instance: sick, namespace: default}
            exp_annotations:
              summary: "sick refuses writes to default. `tombship status` says why."
              runbook: runbook.md#a-disk-fills-up

  - name: TombshipWritesRefused, on and off
    interval: 1m
    input_series:
      - series: tombship_alarm{instance="sick",namespace="default",kind="write"}
        values: 0 1 0 1 0 1 0 1 0
      - series: tombship_alarm{instance="twice",namespace="default",kind="write"}
        values: 0 1 0 1 0 0 0 0 0
    alert_rule_test:
      - {eval_time: 4m, alertname: TombshipWritesRefused}
      - eval_time: 8m
        alertname: TombshipWritesRefused
        exp_alerts:
          - exp_labels: {severity: critical, instance: sick, namespace: default}
            exp_annotations:
              summary: "sick refuses writes to default. `tombship status` says why."
              runbook: runbook.md#a-disk-fills-up

  - name: TombshipDamage
    interval: 1m
    input_series:
      - series: tombship_alarm{instance="sick",namespace="default",kind="damage"}
        values: 1x99
      - series: tombship_alarm{instance="other-alarm",namespace="default",kind="damage"}
        values: 0x99
      - series: tombship_alarm{instance="other-alarm",namespace="default",kind="write"}
        values: 1x99
    alert_rule_test:
      - {eval_time: 0m, alertname: TombshipDamage}
      - eval_time: 3m
        alertname: TombshipDamage
        exp_alerts:
          - exp_labels: {severity: critical, instance: sick, namespace: default}
            exp_annotations:
              summary: "sick has found damage in default."
              runbook: runbook.md#a-disk-is-lost

  - name: TombshipClockDoubted
    interval: 1m
    input_series:
      - series: tombship_alarm{instance="sick",namespace="default",kind="clock"}
        values: 1x99
      - series: tombship_alarm{instance="other-alarm",namespace="default",kind="clock"}
        values: 0x99
      - series: tombship_alarm{instance="other-alarm",namespace="default",kind="damage"}
        values: 1x99
    alert_rule_test:
      - {eval_time: 4m, alertname: TombshipClockDoubted}
      - eval_time: 7m
        alertname: TombshipClockDoubted
        exp_alerts:
          - exp_labels: {severity: critical, instance: sick, namespace: default}
            exp_annotations:
              summary: "The clock of sick has jumped, and no peer confirms it."
              runbook: runbook.md#a-clock-is-wrong

  - name: TombshipClockSkew
    interval: 1m
    input_series:
      - series: tombship_clock_skew_seconds{instance="sick",namespace="default",destination="west"}
        values: -12x99
      - series: tombship_clock_skew_seconds{instance="close",namespace="default",destination="west"}
        values: 2x99
    alert_rule_test:
      - {eval_time: 9m, alertname: TombshipClockSkew}
      - eval_time: 12m
        alertname: TombshipClockSkew
        exp_alerts:
          - exp_labels: {severity: warning, instance: sick, namespace: default, destination: west}
            exp_annotations:
              summary: "The clocks of sick and west differ by over 10 s."
              runbook: runbook.md#a-clock-is-wrong

  - name: TombshipDiskFilling
    interval: 1m
    input_series:
      - series: tombship_disk_bytes{instance="sick",namespace="default"}
        values: 90x99
      - series: tombship_disk_limit_bytes{instance="sick",namespace="default"}
        values: 100x99
      - series: tombship_disk_bytes{instance="roomy",namespace="default"}
        values: 80x99
      - series: tombship_disk_limit_bytes{instance="roomy",namespace="default"}
        values: 100x99
      - series: tombship_disk_bytes{instance="no-limit",namespace="default"}
        values: 90x99
      - series: tombship_disk_limit_bytes{instance="no-limit",namespace="default"}
        values: 0x99
    alert_rule_test:
      - {eval_time: 9m, alertname: TombshipDiskFilling}
      - eval_time: 12m
        alertname: TombshipDiskFilling
        exp_alerts:
          - exp_labels: {severity: warning, instance: sick, namespace: default}
            exp_annotations:
              summary: "default on sick is above 85% of max-disk-size."
              runbook: runbook.md#a-disk-fills-up

  - name: TombshipMemoryFilling
    interval: 1m
    input_series:
      - series: tombship_memory_bytes{instance="sick",namespace="default"}
        values: 90x99
      - series: tombship_memory_limit_bytes{instance="sick",namespace="default"}
        values: 100x99
      - series: tombship_memory_bytes{instance="roomy",namespace="default"}
        values: 80x99
      - series: tombship_memory_limit_bytes{instance="roomy",namespace="default"}
        values: 100x99
      - series: tombship_memory_bytes{instance="no-limit",namespace="default"}
        values: 90x99
      - series: tombship_memory_limit_bytes{instance="no-limit",namespace="default"}
        values: 0x99
    alert_rule_test:
      - {eval_time: 9m, alertname: TombshipMemoryFilling}
      - eval_time: 12m
        alertname: TombshipMemoryFilling
        exp_alerts:
          - exp_labels: {severity: warning, instance: sick, namespace: default}
            exp_annotations:
              summary: "default on sick is above 85% of max-memory-size."
              runbook: runbook.md#a-disk-fills-up

  - name: TombshipSlowSyncs
    interval: 1m
    input_series:
      - series: tombship_sync_duration_seconds_bucket{instance="sick",namespace="default",le="0.5"}
        values: 0+90x99
      - series: tombship_sync_duration_seconds_bucket{instance="sick",namespace="default",le="1"}
        values: 0+100x99
      - series: tombship_sync_duration_seconds_bucket{instance="sick",namespace="default",le="+Inf"}
        values: 0+100x99
      - series: tombship_sync_duration_seconds_bucket{instance="quick",namespace="default",le="0.5"}
        values: 0+100x99
      - series: tombship_sync_duration_seconds_bucket{instance="quick",namespace="default",le="1"}
        values: 0+100x99
      - series: tombship_sync_duration_seconds_bucket{instance="quick",namespace="default",le="+Inf"}
        values: 0+100x99
    alert_rule_test:
      - {eval_time: 9m, alertname: TombshipSlowSyncs}
      - eval_time: 12m
        alertname: TombshipSlowSyncs
        exp_alerts:
          - exp_labels: {severity: warning, instance: sick, namespace: default}
            exp_annotations:
              summary: "One sync in a hundred of default on sick takes over half a second."

  - name: TombshipNoLease
    interval: 1m
    input_series:
      - series: tombship_cluster_has_lease{instance="sick"}
        values: 0x99
      - series: tombship_cluster_has_lease{instance="started"}
        values: 0 1x99
    alert_rule_test:
      - {eval_time: 0m, alertname: TombshipNoLease}
      - eval_time: 4m
        alertname: TombshipNoLease
        exp_alerts:
          - exp_labels: {severity: critical, instance: sick}
            exp_annotations:
              summary: >-
                sick has no lease, and serves no key. `tombship status` says why.
              runbook: runbook.md#etcd-is-down-or-lost

  - name: TombshipPartitionsUnavailable
    interval: 1m
    input_series:
      - series: tombship_cluster_partitions_unavailable{instance="s1"}
        values: 1x99
      - series: tombship_cluster_has_lease{instance="s1"}
        values: 1x99
      - series: tombship_info{instance="s1",site="sick"}
        values: 1x99
      - series: tombship_cluster_partitions_unavailable{instance="well"}
        values: 0x99
      - series: tombship_cluster_has_lease{instance="well"}
        values: 1x99
      - series: tombship_info{instance="well",site="well"}
        values: 1x99
      - series: tombship_cluster_partitions_unavailable{instance="stale"}
        values: 1x99
      - series: tombship_cluster_has_lease{instance="stale"}
        values: 0x99
      - series: tombship_info{instance="stale",site="stale"}
        values: 1x99
    alert_rule_test:
      - {eval_time: 0m, alertname: TombshipPartitionsUnavailable}
      - eval_time: 4m
        alertname: TombshipPartitionsUnavailable
        exp_alerts:
          - exp_labels: {severity: critical, site: sick}
            exp_annotations:
              summary: >-
                Partitions of sick have no master that is up.
              runbook: runbook.md#partitions-have-no-master

  - name: TombshipTooFewCopies
    interval: 1m
    input_series:
      - series: tombship_cluster_partitions_unwritable{instance="s1"}
        values: 1x99
      - series: tombship_cluster_has_lease{instance="s1"}
        values: 1x99
      - series: tombship_info{instance="s1",site="sick"}
        values: 1x99
      - series: tombship_cluster_partitions_unwritable{instance="well"}
        values: 0x99
      - series: tombship_cluster_has_lease{instance="well"}
        values: 1x99
      - series: tombship_info{instance="well",site="well"}
        values: 1x99
      - series: tombship_cluster_partitions_unwritable{instance="stale"}
        values: 1x99
      - series: tombship_cluster_has_lease{instance="stale"}
        values: 0x99
      - series: tombship_info{instance="stale",site="stale"}
        values: 1x99
    alert_rule_test:
      - {eval_time: 0m, alertname: TombshipTooFewCopies}
      - eval_time: 4m
        alertname: TombshipTooFewCopies
        exp_alerts:
          - exp_labels: {severity: critical, site: sick}
            exp_annotations:
              summary: >-
                Partitions of sick have fewer copies than min-copies, and refuse writes.
              runbook: runbook.md#a-member-is-down

  - name: TombshipMemberDown
    interval: 1m
    input_series:
      - series: tombship_cluster_members{instance="s1",state="down"}
        values: 1x99
      - series: tombship_cluster_has_lease{instance="s1"}
        values: 1x99
      - series: tombship_info{instance="s1",site="sick"}
        values: 1x99
      - series: tombship_cluster_members{instance="well",state="down"}
        values: 0x99
      - series: tombship_cluster_has_lease{instance="well"}
        values: 1x99
      - series: tombship_info{instance="well",site="well"}
        values: 1x99
      - series: tombship_cluster_members{instance="stale",state="down"}
        values: 1x99
      - series: tombship_cluster_has_lease{instance="stale"}
        values: 0x99
      - series: tombship_info{instance="stale",site="stale"}
        values: 1x99
    alert_rule_test:
      - {eval_time: 4m, alertname: TombshipMemberDown}
      - eval_time: 8m
        alertname: TombshipMemberDown
        exp_alerts:
          - exp_labels: {severity: warning, site: sick}
            exp_annotations:
              summary: >-
                A member of sick is down. `tombship cluster status` names it.
              runbook: runbook.md#a-member-is-down

  - name: TombshipCopiesMissing
    interval: 1m
    input_series:
      - series: tombship_cluster_partitions_short{instance="s1"}
        values: 1x99
      - series: tombship_cluster_has_lease{instance="s1"}
        values: 1x99
      - series: tombship_info{instance="s1",site="sick"}
        values: 1x99
      - series: tombship_cluster_partitions_short{instance="well"}
        values: 0x99
      - series: tombship_cluster_has_lease{instance="well"}
        values: 1x99
      - series: tombship_info{instance="well",site="well"}
        values: 1x99
      - series: tombship_cluster_partitions_short{instance="stale"}
        values: 1x99
      - series: tombship_cluster_has_lease{instance="stale"}
        values: 0x99
      - series: tombship_info{instance="stale",site="stale"}
        values: 1x99
    alert_rule_test:
      - {eval_time: 29m, alertname: TombshipCopiesMissing}
      - eval_time: 33m
        alertname: TombshipCopiesMissing
        exp_alerts:
          - exp_labels: {severity: warning, site: sick}
            exp_annotations:
              summary: >-
                Partitions of sick have fewer copies in sync than replication-factor.
              runbook: runbook.md#a-member-is-down

  - name: TombshipMigrationStuck
    interval: 1m
    input_series:
      - series: tombship_cluster_copies_filling{instance="sick"}
        values: 9x99
      - series: tombship_cluster_unfilled_records{instance="sick"}
        values: 500x99
      - series: tombship_cluster_copies_filling{instance="moving"}
        values: 9x99
      - series: tombship_cluster_unfilled_records{instance="moving"}
        values: 500-1x99
      - series: tombship_cluster_copies_filling{instance="settled"}
        values: 0x99
      - series: tombship_cluster_unfilled_records{instance="settled"}
        values: 0x99
    alert_rule_test:
      - {eval_time: 29m, alertname: TombshipMigrationStuck}
      - eval_time: 33m
        alertname: TombshipMigrationStuck
        exp_alerts:
          - exp_labels: {severity: warning, instance: sick}
            exp_annotations:
              summary: >-
                sick sees copies being filled, and no progress.
              runbook: runbook.md#a-migration-is-stuck

  - name: TombshipFailedOver
    interval: 1m
    input_series:
      - series: tombship_cluster_failovers_total{instance="sick"}
        values: 0 0 1x99
      - series: tombship_cluster_failovers_total{instance="long-ago"}
        values: 1x99
    alert_rule_test:
      - {eval_time: 0m, alertname: TombshipFailedOver}
      - eval_time: 3m
        alertname: TombshipFailedOver
        exp_alerts:
          - exp_labels: {severity: info, instance: sick}
            exp_annotations:
              summary: >-
                sick has taken over from a master that was down.
              runbook: runbook.md#a-member-is-down
