# Example alert rules. They expect the tower's scrape job to be named "bartizan": see docs/operating.md.
groups:
  - name: bartizan
    rules:
      - alert: BartizanDown
        expr: up{job="bartizan"} == 0 or absent(up{job="bartizan"})
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: The watchtower does not answer. Your channels may be unguarded.

      - alert: BartizanNotWatching
        expr: bartizan_watching == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: The watchtower is not reading new blocks. `bartizan status` says why.

      - alert: BartizanNotReady
        expr: bartizan_problem{severity="critical", key!="not-watching"}
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: 'The watchtower has a critical problem: {{ $labels.key }}. `bartizan status` says more.'

      # It counts every state, since a penalty may confirm between two scrapes.
      - alert: BartizanBreach
        expr: sum without (state) (bartizan_breaches) > min_over_time(sum without (state) (bartizan_breaches)[1h:1m])
        labels: { severity: critical }
        annotations:
          summary: A breach was seen in the last hour. See `bartizan breaches list`.

      - alert: BartizanPenaltyInTrouble
        expr: bartizan_problem{key=~"deadline|penalty-refused|breach-.*"}
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: 'A penalty is in trouble ({{ $labels.key }}). See `bartizan breaches list --open`.'

      - alert: BartizanScanLag
        expr: bartizan_scan_lag_blocks > 2
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: 'The watchtower is {{ $value }} blocks behind its node.'

      - alert: BartizanWarning
        expr: bartizan_problem{severity="warning", key!~"deadline|penalty-refused|breach-.*"}
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: 'The watchtower needs attention: {{ $labels.key }}. `bartizan status` says more.'

      - alert: BartizanRefusingBackups
        expr: increase(bartizan_refusals_total{protocol="lnd", code=~"40|50|7."}[15m]) > 0
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: 'An lnd client keeps being refused with code {{ $labels.code }}. See `bartizan sessions list`.'

      # One code 7 is routine: it makes a client renew.
      - alert: BartizanRefusingTeosBackups
        expr: increase(bartizan_refusals_total{protocol="teos", code=~"7|-8|503"}[15m]) > 0
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: 'A teos client keeps being refused with code {{ $labels.code }}. See `bartizan teos users`.'

      - alert: BartizanSlowCommits
        expr: histogram_quantile(0.99, rate(bartizan_commit_duration_seconds_bucket[15m])) > 1
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: Storing a backup takes over a second. Check the database's disk.
