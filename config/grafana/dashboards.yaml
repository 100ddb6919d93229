apiVersion: 1
providers:
  - name: densewatch
    type: file
    options:
      path: /etc/grafana/dashboards
