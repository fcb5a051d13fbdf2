# Loss and ratios over a minute. Every rule keeps the labels that it does not name, so it
# serves a lab's routers and plain ones alike.

groups:
  - name: prorata-recording
    rules:
      # What the sources sent, in packets a second. A class with too few is left out.
      - record: port_class:prorata_offered:rate1m
        expr: rate(prorata_queue_virtual_arrivals_total[1m]) and rate(prorata_queue_arrivals_total[1m]) >= 10

      # What the discipline dropped, or marked with ECN instead. The target is for their sum.
      - record: port_class:prorata_drops:rate1m
        expr: |
          sum without (reason) (rate(prorata_dropped_packets_total{reason=~"early|overflow"}[1m]))
          + rate(prorata_ecn_marked_packets_total[1m])

      - record: port_class:prorata_loss:ratio_rate1m
        expr: port_class:prorata_drops:rate1m / port_class:prorata_offered:rate1m

      - record: port_class:prorata_path_loss:ratio_rate1m
        expr: |
          clamp_min(1 - (
            rate(prorata_queue_arrivals_total[1m])
            - sum without (reason) (rate(prorata_dropped_packets_total{reason=~"early|overflow|send_failed"}[1m]))
          ) / port_class:prorata_offered:rate1m, 0)

      # The configured loss of the classes with traffic, and the same over the least of them.
      - record: port_class:prorata_loss_target:busy
        expr: sgn(port_class:prorata_offered:rate1m) * ignoring (port) group_left prorata_loss_target

      - record: port_class:prorata_loss_target:to_best
        expr: |
          port_class:prorata_loss_target:busy
          / ignoring (class) group_left min without (class) (port_class:prorata_loss_target:busy)

      # The achieved ratios. They are absent until the best class has lost 20 packets.
      - record: port_class:prorata_loss:to_best
        expr: |
          port_class:prorata_loss:ratio_rate1m / ignoring (class) group_left avg without (class) (
            port_class:prorata_loss:ratio_rate1m
            and port_class:prorata_loss_target:to_best == 1
            and port_class:prorata_drops:rate1m * 60 >= 20
          )

      - record: port_class:prorata_path_loss:to_best
        expr: |
          port_class:prorata_path_loss:ratio_rate1m / ignoring (class) group_left avg without (class) (
            port_class:prorata_path_loss:ratio_rate1m
            and port_class:prorata_loss_target:to_best == 1
            and port_class:prorata_path_loss:ratio_rate1m * port_class:prorata_offered:rate1m * 60 >= 20
          )

      # Each class's part of the port's drops, had they been shared in the target ratio.
      - record: port_class:prorata_drops_due:rate1m
        expr: |
          port_class:prorata_loss_target:busy * port_class:prorata_offered:rate1m
          * ignoring (class) group_left () (
            sum without (class) (port_class:prorata_drops:rate1m and port_class:prorata_offered:rate1m)
            / sum without (class) (port_class:prorata_loss_target:busy * port_class:prorata_offered:rate1m)
          )

      # Loss that is blind to class and that no one asked for, over all that the router received.
      - record: port_reason:prorata_loss_outside_queue:ratio_rate1m
        expr: |
          sum without (class) (rate(prorata_dropped_packets_total{reason!~"early|overflow|policed|prohibited|blackhole|link_loss"}[1m]))
          / ignoring (port, reason) group_left () (sum without (port) (rate(prorata_received_packets_total[1m])) >= 10)
