apiVersion: 1
providers:
  - name: Gradeline
    type: file
    options: {path: /etc/grafana/dashboards}
