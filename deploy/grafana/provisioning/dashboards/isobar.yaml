apiVersion: 1
providers:
  - name: isobar
    type: file
    options:
      path: /etc/grafana/isobar
