# A whole Alertmanager config that sends each geotdoa alert to its `audience`. Put in your own two receivers.
# To join an existing config, copy the entries of `routes` and of `receivers`.

route:
  receiver: admin
  group_by: [alertname]  # one message for all the stations that fail alike
  repeat_interval: 24h
  routes:
    - matchers: [audience = operator]
      receiver: operator
      group_by: [alertname, target, other]  # so that one satellite's news never waits behind another's
      group_wait: 5s
      repeat_interval: 12h

    - matchers: [audience = admin]
      receiver: admin
      continue: true

    # While one of these lasts, a burn or an approach can go unseen. The operator hears of it after two hours.
    - matchers: [audience = admin, severity = critical]
      receiver: operator
      group_wait: 2h
    - matchers: [audience = admin, 'alertname =~ "CurrentOrbitStale|FitsFailing|Correlator.*"']
      receiver: operator
      group_wait: 2h

receivers:
  - name: operator
    webhook_configs:
      - url: http://127.0.0.1:9095/operator
    # email_configs:
    #   - {to: operator@example.org, from: geotdoa@example.org, smarthost: "mail.example.org:587"}

  - name: admin
    webhook_configs:
      - url: http://127.0.0.1:9095/admin
    # email_configs:
    #   - {to: admin@example.org, from: geotdoa@example.org, smarthost: "mail.example.org:587"}
