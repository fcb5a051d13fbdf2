# A lab under load, with Prometheus and Grafana:
#
#   docker compose -f configs/compose/compose.yaml up --build
#
# The three share one network namespace, so they find each other on 127.0.0.1 as they
# do without Docker. The ports are open to this machine alone.

name: prorata

services:
  lab:
    build: ../..
    command: [lab, up, three-bottlenecks, --load, --foreground, --listen, "0.0.0.0:10960"]
    privileged: true # to make network namespaces
    ports:
      - 127.0.0.1:10960:10960 # the live page
      - 127.0.0.1:9090:9090 # Prometheus
      - 127.0.0.1:3000:3000 # Grafana

  prometheus:
    image: prom/prometheus:v3.5.0
    network_mode: service:lab
    volumes:
      - ../prometheus:/etc/prometheus:ro

  grafana:
    image: grafana/grafana:12.1.0
    network_mode: service:lab
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true" # to view, without logging in
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/prorata.json
    volumes:
      - ../grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ../grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ../grafana/dashboards:/etc/grafana/dashboards:ro
