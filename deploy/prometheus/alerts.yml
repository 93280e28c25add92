groups:
  - name: isobar
    rules:
      - alert: IsobarPlantDown
        expr: up{job="isobar"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The plant at {{ $labels.instance }} does not answer, so the drives are on their own"
      - alert: IsobarRoundsStalled
        expr: time() - isobar_last_round_timestamp_seconds > 3 * isobar_period_seconds + 60
        labels: {severity: critical}
        annotations:
          summary: "The rounds of {{ $labels.site }} have stalled"
      - alert: IsobarNoRounds
        expr: up{job="isobar"} == 1 unless on (instance) isobar_last_round_timestamp_seconds
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The plant at {{ $labels.instance }} is up and has not played a round"
      - alert: IsobarSupplyAtRisk
        expr: isobar_alarms{kind=~"low_pressure|high_pressure|tank_empty|no_flow|sensor|broker_lost|second_plant"} > 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.site }}: {{ $labels.kind }}"
      - alert: IsobarNeedsAttention
        expr: isobar_alarms{kind=~"off_setpoint|pump_fault|not_following|second_agent|agent_flooding|model|record"} > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }}: {{ $labels.kind }}"
      - alert: IsobarAgentOffline
        expr: isobar_agent_online == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }}: the agent of {{ $labels.agent }} is offline"
      - alert: IsobarCertificateExpires
        expr: isobar_certificate_remaining_seconds < 30 * 86400
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }}: a certificate expires within 30 days; the log says which; run plant provision --renew all for Isobar's own"
