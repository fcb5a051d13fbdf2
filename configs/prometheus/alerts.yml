# These need recording.yml.

groups:
  - name: prorata-alerts
    rules:
      # Drops are compared with their due, since a class that loses nothing gives no ratio.
      # With 900 due in the minute, 10% is three standard errors. The alerts on the ratio are silent
      # where the discipline promises none, where a guarantee overrides it, and around a pause.
      - alert: ProrataRatioOffTarget
        expr: |
          port_class:prorata_drops:rate1m / (port_class:prorata_drops_due:rate1m >= 900 / 60)
          and abs(port_class:prorata_drops:rate1m / port_class:prorata_drops_due:rate1m - 1) > 0.1
          unless ignoring (class) prorata_loss_target_infeasible == 1
          unless ignoring (class, verdict) prorata_verdict_info{verdict=~"none|guarantee in force|paused"}
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.class }} gets {{ $value | humanizePercentage }} of its due drops at {{ or $labels.router $labels.instance }} {{ $labels.port }}"
          description: Check that the port's discipline keeps a loss ratio, and that the links before it have carriers.

      - alert: ProrataTargetInfeasible
        expr: |
          avg_over_time(prorata_loss_target_infeasible[1m]) > 0.5
          unless ignoring (verdict) prorata_verdict_info{verdict=~"none|guarantee in force|paused"}
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The target cannot be met at {{ or $labels.router $labels.instance }} {{ $labels.port }}"
          description: A class would have to lose more than it has. Lower the load, or narrow the ratio.

      - alert: ProrataLossOutsideQueue
        expr: port_reason:prorata_loss_outside_queue:ratio_rate1m > 0.001
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ or $labels.router $labels.instance }} loses {{ $value | humanizePercentage }} of its packets as {{ $labels.reason }} at {{ $labels.port }}"
          description: This loss is blind to class, and bends the ratio. docs/monitoring.md explains each reason.

      - alert: ProrataQdiscDrops
        expr: rate(prorata_qdisc_dropped_packets_total[1m]) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The qdisc of {{ $labels.port }} at {{ or $labels.router $labels.instance }} drops packets"
          description: This loss is blind to class. Lower the port's rate, or set its overhead.

      # ARP and the like pass the queue by too, but stay far under a tenth of the rate and 128 kbit/s.
      - alert: ProrataTrafficUnshaped
        expr: rate(prorata_unshaped_bytes_total[1m]) > clamp_min(prorata_port_rate_bytes_per_second / 10, 16000)
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Traffic passes {{ $labels.port }} of {{ or $labels.router $labels.instance }} unshaped"
          description: Its interface carries traffic that the queue never sees, as with flow offloading. "prorata status" has the remedy.

      - alert: ProrataPortDown
        expr: prorata_port_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Port {{ $labels.port }} of {{ or $labels.router $labels.instance }} is down"
          description: Its interface is missing, or has no link. The router takes it up again by itself.

      - alert: ProrataPortPaused
        expr: min_over_time(prorata_port_paused[1m]) == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Port {{ $labels.port }} of {{ or $labels.router $labels.instance }} is paused"
          description: Its rate was set to 0. Check the script that sets it, or reload the router.

      - alert: ProrataReloadFailed
        expr: prorata_last_reload_successful == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ or $labels.router $labels.instance }} refused its new configuration"
          description: The old one is still in force. The router's log, or "prorata check", says what is wrong.

      - alert: ProrataLabRouterDown
        expr: prorata_router_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Router {{ $labels.router }} of the lab at {{ $labels.instance }} does not answer"
          description: Take the lab down, and bring it up again.
