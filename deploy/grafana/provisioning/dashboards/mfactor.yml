apiVersion: 1
providers:
  - name: mfactor
    type: file
    options: { path: /etc/grafana/dashboards }
