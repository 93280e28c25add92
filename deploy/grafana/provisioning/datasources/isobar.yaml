# `plant provision` fills in the broker, and the contents of the three PEM files.
apiVersion: 1
datasources:
  - name: Isobar MQTT
    uid: isobar-mqtt
    type: grafana-mqtt-datasource
    access: proxy
    jsonData:
      uri: "tls://localhost:8883"
      # The broker keeps the subscriptions under this id, for the plug-in does not make them again.
      clientID: "monitor.grafana@two-stations"
      tlsAuth: true
      tlsAuthWithCACert: true
      tlsSkipVerify: false
    secureJsonData:
      tlsCACert: "<ca.pem>"
      tlsClientCert: "<cert.pem>"
      tlsClientKey: "<key.pem>"
  - name: Isobar Prometheus
    uid: isobar-prometheus
    type: prometheus
    access: proxy
    url: http://localhost:9090
