# Run with `promtool test rules geotdoa.test.yml`.
#
# These are the cases in which Prometheus itself judges. The center's conditions are tested in test_alerts.py.
# Each check lists ALL alerts that fire at its time, so it also shows that the others stay quiet.
# There is a sample every 5 minutes from time 0, and `0+300x30` rises by 300 with each of 30 more samples.

rule_files: [geotdoa.rules.yml]
evaluation_interval: 5m

tests:
  - name: a restart is no outage
    interval: 5m
    input_series:
      - {series: 'up{job="geotdoa-center"}', values: 1 0 1 1 0x3}
    promql_expr_test:
      - expr: &firing count by (alertname, station, target) (ALERTS{alertstate="firing"})
        eval_time: 15m
        exp_samples: []
      - expr: *firing
        eval_time: 25m
        exp_samples:
          - {labels: '{alertname="CenterDown"}', value: 1}

  - name: a center that is not in the scrape config is down
    interval: 5m
    input_series: []
    promql_expr_test:
      - {expr: *firing, eval_time: 0m, exp_samples: []}
      - expr: *firing
        eval_time: 10m
        exp_samples:
          - {labels: '{alertname="CenterDown"}', value: 1}

  - name: a crash loop
    interval: 5m
    input_series:
      - &up {series: 'up{job="geotdoa-center"}', values: 1x40}
      - {series: 'process_start_time_seconds{job="geotdoa-center"}', values: 1 2 2 3 4 5}
    promql_expr_test:
      - {expr: *firing, eval_time: 15m, exp_samples: []}
      - expr: *firing
        eval_time: 25m
        exp_samples:
          - {labels: '{alertname="CenterRestarting"}', value: 1}

  - name: a station that restarts every 10 minutes, and one that restarts once
    interval: 5m
    input_series:
      - *up
      - {series: 'geotdoa_station_uptime_seconds{station="a"}', values: 100 400 100 400 100 400 100 400 100 400 100 400 100 400 100 400}
      - {series: 'geotdoa_station_uptime_seconds{station="b"}', values: 9000 0+300x14}
    promql_expr_test:
      - {expr: *firing, eval_time: 30m, exp_samples: []}
      - expr: *firing
        eval_time: 70m
        exp_samples:
          - {labels: '{alertname="StationRestarting", station="a"}', value: 1}

  - name: a backlog that grows, and one that shrinks
    interval: 5m
    input_series:
      - *up
      - {series: 'geotdoa_station_backlog_files{station="a"}', values: 100+2x20}
      - {series: 'geotdoa_station_backlog_files{station="b"}', values: 900-2x20}
    promql_expr_test:
      - {expr: *firing, eval_time: 55m, exp_samples: []}
      - expr: *firing
        eval_time: 80m
        exp_samples:
          - {labels: '{alertname="StationBacklogGrowing", station="a"}', value: 1}

  - name: a station's own problem explains its restarts and its backlog
    interval: 5m
    input_series:
      - *up
      - {series: 'geotdoa_station_uptime_seconds{station="a"}', values: 100 400 100 400 100 400 100 400 100 400 100 400 100 400 100 400 100}
      - {series: 'geotdoa_station_backlog_files{station="a"}', values: 100+2x20}
      - {series: 'geotdoa_alert{alertname="StationProblem", station="a"}', values: 1x20}
    promql_expr_test:
      - expr: *firing
        eval_time: 80m
        exp_samples:
          - {labels: '{alertname="StationProblem", station="a"}', value: 1}

  - name: a wrong password, and a stranger who guesses that of a station which logs in
    interval: 5m
    input_series:
      - *up
      - {series: 'geotdoa_alert{alertname="StationLoginFailing", station="a"}', values: 0+300x30}
      - {series: 'geotdoa_alert{alertname="StationLoginFailing", station="b"}', values: 50x30}
    promql_expr_test:
      - {expr: *firing, eval_time: 30m, exp_samples: []}
      - expr: *firing
        eval_time: 120m
        exp_samples:
          - {labels: '{alertname="StationLoginFailing", station="a"}', value: 1}

  - name: a moment of spoofing, a jammer that stays, and one that drives past
    interval: 5m
    input_series:
      - *up
      - {series: 'geotdoa_alert{alertname="StationGpsSpoofed", station="a"}', values: _ 1 stale}
      - {series: 'geotdoa_alert{alertname="StationGpsJammed", station="b"}', values: 1x20}
      - {series: 'geotdoa_alert{alertname="StationGpsJammed", station="c"}', values: _ 1 1 stale}
    promql_expr_test:
      - expr: *firing
        eval_time: 10m
        exp_samples:
          - {labels: '{alertname="StationGpsSpoofed", station="a"}', value: 1}
      - expr: *firing
        eval_time: 60m
        exp_samples:
          - {labels: '{alertname="StationGpsSpoofed", station="a"}', value: 1}
          - {labels: '{alertname="StationGpsJammed", station="b"}', value: 1}
      - expr: *firing
        eval_time: 80m
        exp_samples:
          - {labels: '{alertname="StationGpsJammed", station="b"}', value: 1}

  - name: a station's alert lists its problems and its lasting faults
    interval: 5m
    input_series:
      - *up
      - {series: 'geotdoa_alert{alertname="StationNotCorrelating", station="a", target="sat"}', values: 0.1x20}
      - {series: 'geotdoa_station_problem{station="a", problem="no_carrier"}', values: 1x20}
      - {series: 'geotdoa_station_problem{station="a", problem="low_level"}', values: 1x20}
      - {series: 'geotdoa_station_problem{station="a", problem="clipping"}', values: 0x20}
      - {series: 'geotdoa_station_problem{station="b", problem="clipping"}', values: 1x20}
      - {series: 'geotdoa_correlation_fault_ratio{target="sat", station="a", fault="no_signal"}', values: 1x20}
      - {series: 'geotdoa_correlation_fault_ratio{target="sat", station="a", fault="lost_lock"}', values: 0.2x20}
    alert_rule_test:
      - alertname: StationNotCorrelating
        eval_time: 90m
        exp_alerts:
          - exp_labels: {station: a, target: sat, severity: warning, audience: admin}
            exp_annotations:
              summary: Only 10% of the records of a are used for sat.
              causes: "[low_level][no_carrier][no_signal]"
              runbook: runbook.md#stationnotcorrelating
