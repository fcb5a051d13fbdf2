apiVersion: 1

providers:
  - name: prorata
    type: file
    options:
      path: /etc/grafana/dashboards
