# For `promtool test rules`.
rule_files: [../deploy/prometheus/alerts.yml]
evaluation_interval: 10s
tests:
  - interval: 1m
    input_series:
      - {series: 'isobar_agent_online{site="s",agent="west"}', values: "1 0 0 0 1"}
      - {series: 'isobar_alarms{site="s",kind="low_pressure"}', values: "0 1 1 1 0"}
      - {series: 'isobar_last_round_timestamp_seconds{site="s"}', values: "0 60 60 60 240"}
      - {series: 'isobar_period_seconds{site="s"}', values: "10x4"}
    alert_rule_test:
      - eval_time: 3m
        alertname: IsobarAgentOffline
        exp_alerts:
          - exp_labels: {site: s, agent: west, severity: warning}
            exp_annotations: {summary: "s: the agent of west is offline"}
      - eval_time: 3m
        alertname: IsobarSupplyAtRisk
        exp_alerts:
          - exp_labels: {site: s, kind: low_pressure, severity: critical}
            exp_annotations: {summary: "s: low_pressure"}
      - eval_time: 3m
        alertname: IsobarRoundsStalled
        exp_alerts:
          - exp_labels: {site: s, severity: critical}
            exp_annotations: {summary: "The rounds of s have stalled"}
      - {eval_time: 4m, alertname: IsobarAgentOffline, exp_alerts: []}
      - {eval_time: 4m, alertname: IsobarRoundsStalled, exp_alerts: []}
  - interval: 1m
    input_series:
      - {series: 'up{job="isobar",instance="new"}', values: "1x4"}
      - {series: 'up{job="isobar",instance="old"}', values: "1x4"}
      - {series: 'isobar_last_round_timestamp_seconds{site="s",instance="old"}', values: "0+60x4"}
      - {series: 'isobar_certificate_remaining_seconds{site="s"}', values: "2592000 2592000 2505600"}
    alert_rule_test:
      - eval_time: 2m
        alertname: IsobarNoRounds
        exp_alerts:
          - exp_labels: {job: isobar, instance: new, severity: critical}
            exp_annotations: {summary: "The plant at new is up and has not played a round"}
      - {eval_time: 1m, alertname: IsobarCertificateExpires, exp_alerts: []}
      - eval_time: 2m
        alertname: IsobarCertificateExpires
        exp_alerts:
          - exp_labels: {site: s, severity: warning}
            exp_annotations: {summary: "s: a certificate expires within 30 days; the log says which; run plant provision --renew all for Isobar's own"}
