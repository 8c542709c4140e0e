apiVersion: 1
providers:
  - {name: keeper, type: file, options: {path: /etc/grafana/dashboards}}
