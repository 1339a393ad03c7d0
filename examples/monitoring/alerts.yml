groups:
  - name: skep
    rules:
      - alert: SkepCatalogUnreachable
        expr: skep_catalog_up == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} cannot read the catalog or the queue."
      - alert: SkepNodeDown
        expr: max by (job) (skep_nodes{state!="online"}) > 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "A storage node is silent. Run skep status."
      - alert: SkepVolumeLost
        expr: max by (job) (skep_volumes{state="lost"}) > 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "A volume is lost, and its copies are being made again. Replace it with skep volume replace."
      - alert: SkepVolumeFilling
        expr: max by (job, node, volume) (1 - skep_volume_free_bytes / skep_volume_capacity_bytes) > 0.85
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "A volume of {{ $labels.node }} is over 85% full."
      - alert: SkepDamageFound
        expr: sum by (job) (increase(skep_pieces_damaged_total[1h])) > 0
        for: 0m
        labels: { severity: warning }
        annotations:
          summary: "Stored bytes failed their checksums. Look at the disks, and run skep check."
      - alert: SkepRequestsFailing
        expr: sum by (job) (rate(skep_requests_total{status=~"500|503"}[5m])) / sum by (job) (rate(skep_requests_total[5m])) > 0.01
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "Over 1% of requests fail."
      - alert: SkepJobsLate
        expr: max by (job, queue) (skep_queue_oldest_seconds) > 600
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The {{ $labels.queue }} queue is over ten minutes behind."
      - alert: SkepOutboxStuck
        expr: max by (job) (skep_outbox_oldest_seconds) > 300
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "Changes are not reaching metering and the feeds. Is the sweep running?"
      - alert: SkepDeadJobs
        expr: max by (job, queue) (skep_queue_dead_jobs) > 0
        for: 0m
        labels: { severity: warning }
        annotations:
          summary: "A {{ $labels.queue }} job failed for good. See /_admin/manage/jobs/dead."
      - alert: SkepFeedBlocked
        expr: max by (job, feed) (skep_feed_blocked) > 0
        for: 10m
        labels: { severity: critical }
        annotations:
          summary: "Feed {{ $labels.feed }} cannot deliver. skep feed show says why."
      - alert: SkepFeedBehind
        expr: max by (job, feed) (skep_feed_oldest_pending_seconds unless skep_feed_paused == 1) > 900
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Feed {{ $labels.feed }} is over 15 minutes behind."
      - alert: SkepFeedFailures
        expr: max by (job, feed) (skep_feed_failing) > 0
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "Feed {{ $labels.feed }} cannot deliver some objects. See skep feed failures."
