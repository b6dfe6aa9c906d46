# These are Prometheus alert rules for a troth node. Name this file under rule_files in prometheus.yml.
# The rules expect a scrape job named "troth", which reads /metrics with a metrics token. See monitoring.md.
groups:
  - name: troth
    rules:
      - alert: TrothDown
        expr: up{job="troth"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The node at {{ $labels.instance }} does not answer, so it gives no grants.
      - alert: TrothCannotWork
        expr: troth_open_alerts{kind=~"disk|clone|clock|isolated"} > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The node at {{ $labels.instance }} has a {{ $labels.kind }} alert. Run "troth doctor".
      - alert: TrothNeedsTheOperator
        expr: troth_open_alerts{kind!~"disk|clone|clock|isolated"} > 0
        labels: {severity: warning}
        annotations:
          summary: The node at {{ $labels.instance }} has a {{ $labels.kind }} alert. Run "troth alerts".
      - alert: TrothDiskRunsOut
        expr: predict_linear(troth_disk_room_bytes[6h], 2 * 86400) < 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: The node at {{ $labels.instance }} will refuse writes within two days.
      - alert: TrothGrantsMeetOutages
        expr: increase(troth_refusals_total{kind="outage"}[10m]) > 10
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Users at {{ $labels.instance }} are refused because other domains do not answer.
