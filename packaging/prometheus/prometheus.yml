# A whole Prometheus config for the center's machine. To join an existing one, copy the entries.

global:
  scrape_interval: 15s
  evaluation_interval: 1m

rule_files:
  - geotdoa.rules.yml

scrape_configs:
  # The rules and the dashboards know the center by this job name.
  - job_name: geotdoa-center
    static_configs:
      - targets: ["127.0.0.1:9420"]

  # Optional, since the center repeats each station's health: stations that Prometheus can reach.
  # - job_name: geotdoa-station
  #   static_configs:
  #     - targets: ["10.8.0.2:9421"]
  #       labels: {station: kharkiv}

# Without an Alertmanager, alerts show in Prometheus and Grafana but reach nobody.
alerting:
  alertmanagers:
    - static_configs:
        - targets: ["127.0.0.1:9093"]
