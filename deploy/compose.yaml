# Mosquitto and Grafana for one site. `plant provision` puts a copy beside the folders that it uses.
# Run it there as their owner:  OWNER="$(id -u):$(id -g)" docker compose up
# Both share the host's network, so the broker keeps the address that its certificate names.
services:
  mosquitto:
    image: eclipse-mosquitto:2
    user: "${OWNER:?set OWNER to your uid:gid}"
    network_mode: host
    command: ["mosquitto", "-c", "/etc/mosquitto/isobar/standalone.conf"]
    volumes:
      - ./broker:/etc/mosquitto/isobar:ro
      - ./broker/data:/etc/mosquitto/isobar/data
    restart: unless-stopped

  grafana:
    image: grafana/grafana:12.0.0
    user: "${OWNER:?set OWNER to your uid:gid}"
    network_mode: host
    environment:
      GF_SERVER_HTTP_ADDR: 127.0.0.1
      # Later versions of the plug-in need Grafana 13.
      GF_INSTALL_PLUGINS: grafana-mqtt-datasource 1.3.3
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/isobar:ro
      - grafana:/var/lib/grafana
    restart: unless-stopped

volumes:
  grafana:
