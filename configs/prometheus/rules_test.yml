# promtool test rules configs/prometheus/rules_test.yml
# Instance "a" is a plain router, and "lab" a lab. Counters give their rise in 15 s.

rule_files: [recording.yml, alerts.yml]
evaluation_interval: 15s

tests:
  - name: on target at this hop, after a hop that was not; the best class is idle
    interval: 15s
    input_series:
      - {series: 'prorata_loss_target{instance="a", class="gold"}', values: 1+0x40}
      - {series: 'prorata_loss_target{instance="a", class="silver"}', values: 2+0x40}
      - {series: 'prorata_loss_target{instance="a", class="bronze"}', values: 4+0x40}
      - {series: 'prorata_queue_virtual_arrivals_total{instance="a", port="eth1", class="gold"}', values: 0+0x40}
      - {series: 'prorata_queue_arrivals_total{instance="a", port="eth1", class="gold"}', values: 0+0x40}
      - {series: 'prorata_dropped_packets_total{instance="a", port="eth1", class="gold", reason="early"}', values: 0+0x40}
      - {series: 'prorata_ecn_marked_packets_total{instance="a", port="eth1", class="gold"}', values: 0+0x40}
      - {series: 'prorata_queue_virtual_arrivals_total{instance="a", port="eth1", class="silver"}', values: 0+8000x40}
      - {series: 'prorata_queue_arrivals_total{instance="a", port="eth1", class="silver"}', values: 0+7000x40}
      - {series: 'prorata_dropped_packets_total{instance="a", port="eth1", class="silver", reason="early"}', values: 0+1000x40}
      - {series: 'prorata_ecn_marked_packets_total{instance="a", port="eth1", class="silver"}', values: 0+0x40}
      - {series: 'prorata_queue_virtual_arrivals_total{instance="a", port="eth1", class="bronze"}', values: 0+8000x40}
      - {series: 'prorata_queue_arrivals_total{instance="a", port="eth1", class="bronze"}', values: 0+4000x40}
      - {series: 'prorata_dropped_packets_total{instance="a", port="eth1", class="bronze", reason="early"}', values: 0+2000x40}
      - {series: 'prorata_ecn_marked_packets_total{instance="a", port="eth1", class="bronze"}', values: 0+0x40}
    promql_expr_test:
      - expr: round(port_class:prorata_loss:ratio_rate1m, 0.001)
        eval_time: 2m
        exp_samples:
          - {labels: '{instance="a", port="eth1", class="silver"}', value: 0.125}
          - {labels: '{instance="a", port="eth1", class="bronze"}', value: 0.25}
      - expr: round(port_class:prorata_path_loss:ratio_rate1m, 0.001)
        eval_time: 2m
        exp_samples:
          - {labels: '{instance="a", port="eth1", class="silver"}', value: 0.25}
          - {labels: '{instance="a", port="eth1", class="bronze"}', value: 0.75}
      - expr: round(port_class:prorata_loss_target:to_best, 0.001)
        eval_time: 2m
        exp_samples:
          - {labels: '{instance="a", port="eth1", class="silver"}', value: 1}
          - {labels: '{instance="a", port="eth1", class="bronze"}', value: 2}
      - expr: round(port_class:prorata_loss:to_best, 0.001)
        eval_time: 2m
        exp_samples:
          - {labels: '{instance="a", port="eth1", class="silver"}', value: 1}
          - {labels: '{instance="a", port="eth1", class="bronze"}', value: 2}
      - expr: round(port_class:prorata_path_loss:to_best, 0.001)
        eval_time: 2m
        exp_samples:
          - {labels: '{instance="a", port="eth1", class="silver"}', value: 1}
          - {labels: '{instance="a", port="eth1", class="bronze"}', value: 3}
    alert_rule_test:
      - {alertname: ProrataRatioOffTarget, eval_time: 7m, exp_alerts: []}

  - name: one of a lab's routers spares gold, and the other is on target with ECN
    interval: 15s
    input_series:
      - {series: 'prorata_loss_target{instance="lab", router="r1", class="gold"}', values: 1+0x40}
      - {series: 'prorata_loss_target{instance="lab", router="r1", class="bronze"}', values: 4+0x40}
      - {series: 'prorata_queue_virtual_arrivals_total{instance="lab", router="r1", port="eth1", class="gold"}', values: 0+8000x40}
      - {series: 'prorata_queue_arrivals_total{instance="lab", router="r1", port="eth1", class="gold"}', values: 0+8000x40}
      - {series: 'prorata_dropped_packets_total{instance="lab", router="r1", port="eth1", class="gold", reason="early"}', values: 0+0x40}
      - {series: 'prorata_ecn_marked_packets_total{instance="lab", router="r1", port="eth1", class="gold"}', values: 0+0x40}
      - {series: 'prorata_queue_virtual_arrivals_total{instance="lab", router="r1", port="eth1", class="bronze"}', values: 0+8000x40}
      - {series: 'prorata_queue_arrivals_total{instance="lab", router="r1", port="eth1", class="bronze"}', values: 0+8000x40}
      - {series: 'prorata_dropped_packets_total{instance="lab", router="r1", port="eth1", class="bronze", reason="early"}', values: 0+2000x40}
      - {series: 'prorata_ecn_marked_packets_total{instance="lab", router="r1", port="eth1", class="bronze"}', values: 0+0x40}
      - {series: 'prorata_loss_target{instance="lab", router="r2", class="gold"}', values: 1+0x40}
      - {series: 'prorata_loss_target{instance="lab", router="r2", class="bronze"}', values: 4+0x40}
      - {series: 'prorata_queue_virtual_arrivals_total{instance="lab", router="r2", port="eth1", class="gold"}', values: 0+8000x40}
      - {series: 'prorata_queue_arrivals_total{instance="lab", router="r2", port="eth1", class="gold"}', values: 0+8000x40}
      - {series: 'prorata_dropped_packets_total{instance="lab", router="r2", port="eth1", class="gold", reason="early"}', values: 0+400x40}
      - {series: 'prorata_ecn_marked_packets_total{instance="lab", router="r2", port="eth1", class="gold"}', values: 0+0x40}
      - {series: 'prorata_queue_virtual_arrivals_total{instance="lab", router="r2", port="eth1", class="bronze"}', values: 0+8000x40}
      - {series: 'prorata_queue_arrivals_total{instance="lab", router="r2", port="eth1", class="bronze"}', values: 0+8000x40}
      - {series: 'prorata_dropped_packets_total{instance="lab", router="r2", port="eth1", class="bronze", reason="early"}', values: 0+400x40}
      - {series: 'prorata_ecn_marked_packets_total{instance="lab", router="r2", port="eth1", class="bronze"}', values: 0+1200x40}
    promql_expr_test:
      - expr: round(port_class:prorata_loss:to_best, 0.001)
        eval_time: 2m
        exp_samples:
          - {labels: '{instance="lab", router="r2", port="eth1", class="gold"}', value: 1}
          - {labels: '{instance="lab", router="r2", port="eth1", class="bronze"}', value: 4}
    alert_rule_test:
      - {alertname: ProrataRatioOffTarget, eval_time: 4m, exp_alerts: []}
      - alertname: ProrataRatioOffTarget
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: warning, instance: lab, router: r1, port: eth1, class: gold}
            exp_annotations:
              summary: gold gets 0% of its due drops at r1 eth1
              description: Check that the port's discipline keeps a loss ratio, and that the links before it have carriers.
          - exp_labels: {severity: warning, instance: lab, router: r1, port: eth1, class: bronze}
            exp_annotations:
              summary: bronze gets 125% of its due drops at r1 eth1
              description: Check that the port's discipline keeps a loss ratio, and that the links before it have carriers.

  - name: too few drops to judge
    interval: 15s
    input_series:
      - {series: 'prorata_loss_target{instance="a", class="gold"}', values: 1+0x40}
      - {series: 'prorata_loss_target{instance="a", class="bronze"}', values: 4+0x40}
      - {series: 'prorata_queue_virtual_arrivals_total{instance="a", port="eth1", class="gold"}', values: 0+8000x40}
      - {series: 'prorata_queue_arrivals_total{instance="a", port="eth1", class="gold"}', values: 0+8000x40}
      - {series: 'prorata_dropped_packets_total{instance="a", port="eth1", class="gold", reason="early"}', values: 0+4x40}
      - {series: 'prorata_ecn_marked_packets_total{instance="a", port="eth1", class="gold"}', values: 0+0x40}
      - {series: 'prorata_queue_virtual_arrivals_total{instance="a", port="eth1", class="bronze"}', values: 0+8000x40}
      - {series: 'prorata_queue_arrivals_total{instance="a", port="eth1", class="bronze"}', values: 0+8000x40}
      - {series: 'prorata_dropped_packets_total{instance="a", port="eth1", class="bronze", reason="early"}', values: 0+4x40}
      - {series: 'prorata_ecn_marked_packets_total{instance="a", port="eth1", class="bronze"}', values: 0+0x40}
    promql_expr_test:
      - expr: round(port_class:prorata_loss:to_best, 0.001)
        eval_time: 2m
        exp_samples: []
      - expr: round(port_class:prorata_path_loss:to_best, 0.001)
        eval_time: 2m
        exp_samples: []
    alert_rule_test:
      - {alertname: ProrataRatioOffTarget, eval_time: 7m, exp_alerts: []}

  - name: an infeasible target raises its own alert, and no other
    interval: 15s
    input_series:
      - {series: 'prorata_loss_target{instance="a", class="gold"}', values: 1+0x40}
      - {series: 'prorata_loss_target{instance="a", class="bronze"}', values: 4+0x40}
      - {series: 'prorata_queue_virtual_arrivals_total{instance="a", port="eth1", class="gold"}', values: 0+8000x40}
      - {series: 'prorata_queue_arrivals_total{instance="a", port="eth1", class="gold"}', values: 0+8000x40}
      - {series: 'prorata_dropped_packets_total{instance="a", port="eth1", class="gold", reason="early"}', values: 0+6000x40}
      - {series: 'prorata_ecn_marked_packets_total{instance="a", port="eth1", class="gold"}', values: 0+0x40}
      - {series: 'prorata_queue_virtual_arrivals_total{instance="a", port="eth1", class="bronze"}', values: 0+8000x40}
      - {series: 'prorata_queue_arrivals_total{instance="a", port="eth1", class="bronze"}', values: 0+8000x40}
      - {series: 'prorata_dropped_packets_total{instance="a", port="eth1", class="bronze", reason="early"}', values: 0+8000x40}
      - {series: 'prorata_ecn_marked_packets_total{instance="a", port="eth1", class="bronze"}', values: 0+0x40}
      - {series: 'prorata_loss_target_infeasible{instance="a", port="eth1"}', values: 1+0x40}
      - {series: 'prorata_loss_target_infeasible{instance="lab", router="r1", port="eth1"}', values: 0+0x40}
    alert_rule_test:
      - {alertname: ProrataRatioOffTarget, eval_time: 7m, exp_alerts: []}
      - alertname: ProrataTargetInfeasible
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, port: eth1}
            exp_annotations:
              summary: The target cannot be met at a eth1
              description: A class would have to lose more than it has. Lower the load, or narrow the ratio.

  - name: no alert on a ratio that a guarantee overrides, or that the discipline does not promise
    interval: 15s
    input_series:
      - {series: 'port_class:prorata_drops:rate1m{instance="a", port="eth1", class="gold"}', values: 10+0x40}
      - {series: 'port_class:prorata_drops_due:rate1m{instance="a", port="eth1", class="gold"}', values: 100+0x40}
      - {series: 'prorata_verdict_info{instance="a", port="eth1", verdict="guarantee in force"}', values: 1+0x40}
      - {series: 'prorata_loss_target_infeasible{instance="a", port="eth2"}', values: 1+0x40}
      - {series: 'prorata_verdict_info{instance="a", port="eth2", verdict="none"}', values: 1+0x40}
    alert_rule_test:
      - {alertname: ProrataRatioOffTarget, eval_time: 7m, exp_alerts: []}
      - {alertname: ProrataTargetInfeasible, eval_time: 7m, exp_alerts: []}

  - name: loss outside the queue, unless it is rare or asked for
    interval: 15s
    input_series:
      - {series: 'prorata_received_packets_total{instance="a", port="eth0"}', values: 0+6000x40}
      - {series: 'prorata_received_packets_total{instance="a", port="eth1"}', values: 0+4000x40}
      - {series: 'prorata_dropped_packets_total{instance="a", port="eth0", class="unclassified", reason="ring_full"}', values: 0+200x40}
      - {series: 'prorata_dropped_packets_total{instance="a", port="eth0", class="gold", reason="ttl_exceeded"}', values: 0+5x40}
      - {series: 'prorata_dropped_packets_total{instance="a", port="eth0", class="gold", reason="policed"}', values: 0+900x40}
      - {series: 'prorata_dropped_packets_total{instance="a", port="eth0", class="gold", reason="overflow"}', values: 0+900x40}
    alert_rule_test:
      - alertname: ProrataLossOutsideQueue
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, port: eth0, reason: ring_full}
            exp_annotations:
              summary: a loses 2% of its packets as ring_full at eth0
              description: This loss is blind to class, and bends the ratio. docs/monitoring.md explains each reason.

  - name: a qdisc that goes on dropping, and one that has stopped
    interval: 15s
    input_series:
      - {series: 'prorata_qdisc_dropped_packets_total{instance="a", port="eth0"}', values: 0 90+0x40}
      - {series: 'prorata_qdisc_dropped_packets_total{instance="a", port="eth1"}', values: 0+5x40}
    alert_rule_test:
      - alertname: ProrataQdiscDrops
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, port: eth1}
            exp_annotations:
              summary: The qdisc of eth1 at a drops packets
              description: This loss is blind to class. Lower the port's rate, or set its overhead.

  - name: traffic that passes a queue by, a trickle beside a fast and a paused port, and one burst
    interval: 15s
    input_series:
      - {series: 'prorata_unshaped_bytes_total{instance="a", port="eth0"}', values: 0+3000000x40}
      - {series: 'prorata_port_rate_bytes_per_second{instance="a", port="eth0"}', values: 1000000+0x40}
      - {series: 'prorata_unshaped_bytes_total{instance="a", port="eth1"}', values: 0+1000000x40}
      - {series: 'prorata_port_rate_bytes_per_second{instance="a", port="eth1"}', values: 1000000+0x40}
      - {series: 'prorata_unshaped_bytes_total{instance="a", port="eth2"}', values: 0+15000x40}
      - {series: 'prorata_port_rate_bytes_per_second{instance="a", port="eth2"}', values: 0+0x40}
      - {series: 'prorata_unshaped_bytes_total{instance="a", port="eth3"}', values: 0+0x24 900000000+0x15}
      - {series: 'prorata_port_rate_bytes_per_second{instance="a", port="eth3"}', values: 1000000+0x40}
    alert_rule_test:
      - alertname: ProrataTrafficUnshaped
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, port: eth0}
            exp_annotations:
              summary: Traffic passes eth0 of a unshaped
              description: Its interface carries traffic that the queue never sees, as with flow offloading. "prorata status" has the remedy.

  - name: a port that stays down, and one that comes back
    interval: 15s
    input_series:
      - {series: 'prorata_port_up{instance="a", port="eth1"}', values: 1 0+0x20}
      - {series: 'prorata_port_up{instance="lab", router="r1", port="eth1"}', values: 1 1 1 1 0 0 0 1}
    alert_rule_test:
      - alertname: ProrataPortDown
        eval_time: 90s
        exp_alerts:
          - exp_labels: {severity: critical, instance: a, port: eth1}
            exp_annotations:
              summary: Port eth1 of a is down
              description: Its interface is missing, or has no link. The router takes it up again by itself.

  - name: a failed reload, until one succeeds
    interval: 15s
    input_series:
      - {series: 'prorata_last_reload_successful{instance="lab", router="r1"}', values: 0+0x8 1+0x8}
    alert_rule_test:
      - alertname: ProrataReloadFailed
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: warning, instance: lab, router: r1}
            exp_annotations:
              summary: r1 refused its new configuration
              description: The old one is still in force. The router's log, or "prorata check", says what is wrong.
      - {alertname: ProrataReloadFailed, eval_time: 3m, exp_alerts: []}

  - name: a lab's router that does not answer
    interval: 15s
    input_series:
      - {series: 'prorata_router_up{instance="lab", router="r1"}', values: 0+0x8}
      - {series: 'prorata_router_up{instance="lab", router="r2"}', values: 1+0x8}
    alert_rule_test:
      - alertname: ProrataLabRouterDown
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: critical, instance: lab, router: r1}
            exp_annotations:
              summary: Router r1 of the lab at lab does not answer
              description: Take the lab down, and bring it up again.

  - name: a long pause raises its own alert, and none on the ratio; a short one raises none
    interval: 15s
    input_series:
      - {series: 'prorata_port_paused{instance="a", port="eth1"}', values: 1+0x40}
      - {series: 'prorata_port_paused{instance="a", port="eth2"}', values: 0+0x24 1+0x15}
      - {series: 'prorata_verdict_info{instance="a", port="eth1", verdict="paused"}', values: 1+0x40}
      - {series: 'prorata_loss_target_infeasible{instance="a", port="eth1"}', values: 1+0x40}
    alert_rule_test:
      - {alertname: ProrataTargetInfeasible, eval_time: 7m, exp_alerts: []}
      - alertname: ProrataPortPaused
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a, port: eth1}
            exp_annotations:
              summary: Port eth1 of a is paused
              description: Its rate was set to 0. Check the script that sets it, or reload the router.
