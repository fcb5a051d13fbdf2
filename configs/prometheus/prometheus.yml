# prometheus --config.file configs/prometheus/prometheus.yml --web.listen-address 127.0.0.1:9090

# Short enough to follow a 10-second iperf3 run. In production 15s will do.
global:
  scrape_interval: 2s
  evaluation_interval: 2s

rule_files:
  - recording.yml
  - alerts.yml

scrape_configs:
  # One address for all of a lab's routers, which a "router" label tells apart.
  - job_name: prorata-lab
    static_configs:
      - targets: ["127.0.0.1:10960"]

  # Each router's metrics.listen.
  - job_name: prorata
    static_configs:
      - targets: ["127.0.0.1:10950"]
