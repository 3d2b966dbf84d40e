# Alerts for a geotdoa center. Each has its section in runbook.md.
#
# The center judges the conditions itself, and serves a series of `geotdoa_alert` while one holds and no other
# alert explains it. These rules add the wait, the severity, the audience and the words, and judge what needs
# a history. You may change them in your copy. In the source, edit monitoring/alerts/ and run write_rules.py.

groups:
  - name: geotdoa
    rules:
      - alert: CenterDown
        expr: up{job="geotdoa-center"} == 0 or absent(up{job="geotdoa-center"})
        for: 5m
        labels: {severity: critical, audience: admin}
        annotations:
          summary: >-
            The center does not answer. Stations keep their files until their outboxes are full.
          runbook: runbook.md#centerdown

      - alert: CenterRestarting
        expr: |
          changes(process_start_time_seconds{job="geotdoa-center"}[1h]) > 3
          unless on (instance) ALERTS{alertname="CenterDown", alertstate="firing"}
        labels: {severity: warning, audience: admin}
        annotations:
          summary: >-
            The center has restarted {{ $value }} times in an hour.
          runbook: runbook.md#centerrestarting

      - alert: CenterCannotRead
        expr: geotdoa_alert{alertname="CenterCannotRead"}
        for: 5m
        labels: {severity: critical, audience: admin}
        annotations:
          summary: >-
            The center cannot read a file ({{ $labels.source }}). `geotdoa-center status` names it.
          runbook: runbook.md#centercannotread

      - alert: DiskFull
        expr: geotdoa_alert{alertname="DiskFull"}
        for: 5m
        labels: {severity: critical, audience: admin}
        annotations:
          summary: >-
            The center's disk is full, and uploads are refused.
          runbook: runbook.md#diskfull

      - alert: DiskLow
        # Hidden by DiskFull.
        expr: geotdoa_alert{alertname="DiskLow"}
        for: 15m
        labels: {severity: warning, audience: admin}
        annotations:
          summary: >-
            The center's disk is nearly full, and capture files are deleted early.
          runbook: runbook.md#disklow

      - alert: BackupFailing
        # Hidden by DiskFull.
        expr: geotdoa_alert{alertname="BackupFailing"}
        for: 1h
        labels: {severity: warning, audience: admin}
        annotations:
          summary: >-
            The daily backup has failed, or has not run for two days. `geotdoa-center status` says why.
          runbook: runbook.md#backupfailing

      - alert: InboxStuck
        # Hidden by DiskFull.
        expr: geotdoa_alert{alertname="InboxStuck"}
        for: 15m
        labels: {severity: warning, audience: admin}
        annotations:
          summary: >-
            A file has been in the inbox for {{ $value | humanizeDuration }}.
          runbook: runbook.md#inboxstuck

      - alert: EarthOrientationStale
        expr: geotdoa_alert{alertname="EarthOrientationStale"}
        for: 15m
        labels: {severity: warning, audience: admin}
        annotations:
          summary: >-
            The Earth-orientation data is old, so inertial positions and TLEs lose accuracy.
          runbook: runbook.md#earthorientationstale

      - alert: CertificateNotLoaded
        expr: geotdoa_alert{alertname="CertificateNotLoaded"}
        for: 15m
        labels: {severity: warning, audience: admin}
        annotations:
          summary: >-
            The certificate's files are unusable. The old one serves, but the center could not start again.
          runbook: runbook.md#certificatenotloaded

      - alert: CertificateExpiring
        expr: geotdoa_alert{alertname="CertificateExpiring"}
        for: 15m
        labels: {severity: warning, audience: admin}
        annotations:
          summary: >-
            The center's certificate has less than 14 days left.
          runbook: runbook.md#certificateexpiring

      - alert: ConfigNotLoaded
        # Hidden by CenterDown.
        expr: geotdoa_alert{alertname="ConfigNotLoaded"}
        for: 5m
        labels: {severity: warning, audience: admin}
        annotations:
          summary: >-
            The last reload was not taken up in full. `geotdoa-center status` says why.
          runbook: runbook.md#confignotloaded

      - alert: ClockBehind
        expr: geotdoa_alert{alertname="ClockBehind"}
        for: 15m
        labels: {severity: warning, audience: admin}
        annotations:
          summary: >-
            Files come from ahead of the center's clock, and wait at their stations.
          runbook: runbook.md#clockbehind

      - alert: NetworkSilent
        # Hidden by CenterDown, DiskFull.
        expr: geotdoa_alert{alertname="NetworkSilent"}
        for: 10m
        labels: {severity: critical, audience: admin}
        annotations:
          summary: >-
            No station sends records.
          runbook: runbook.md#networksilent

      - alert: CorrelatorFailing
        # Hidden by CenterDown, DiskFull, NetworkSilent.
        expr: geotdoa_alert{alertname="CorrelatorFailing"}
        for: 5m
        labels: {severity: warning, audience: admin}
        annotations:
          summary: >-
            The correlator gave up on minutes of {{ $labels.target }}.
          runbook: runbook.md#correlatorfailing

      - alert: CorrelatorBehind
        # Hidden by CenterDown, DiskFull, NetworkSilent, CorrelatorFailing.
        expr: geotdoa_alert{alertname="CorrelatorBehind"}
        for: 30m
        labels: {severity: warning, audience: admin}
        annotations:
          summary: >-
            The correlator is {{ $value | humanizeDuration }} behind on {{ $labels.target }}.
          runbook: runbook.md#correlatorbehind

      - alert: Handover
        expr: geotdoa_alert{alertname="Handover"}
        labels: {severity: critical, audience: operator}
        annotations:
          summary: >-
            The carrier of {{ $labels.target }} has passed to another satellite, so the target is not tracked.
          runbook: runbook.md#handover

      - alert: SignalLost
        # Hidden by CenterDown, DiskFull, NetworkSilent, CorrelatorFailing, CorrelatorBehind, Handover.
        expr: geotdoa_alert{alertname="SignalLost"}
        for: 15m
        labels: {severity: critical, audience: admin}
        annotations:
          summary: >-
            Records of {{ $labels.target }} come in, but give no point of it.
          runbook: runbook.md#signallost

      - alert: TooFewStations
        # Hidden by CenterDown, DiskFull, NetworkSilent, CorrelatorFailing, CorrelatorBehind, Handover,
        # SignalLost.
        expr: geotdoa_alert{alertname="TooFewStations"}
        for: 1h
        labels: {severity: critical, audience: admin}
        annotations:
          summary: >-
            Only {{ $value }} stations give points for {{ $labels.target }}, too few to publish a day.
          runbook: runbook.md#toofewstations

      - alert: CarrierMoved
        # Hidden by CenterDown, DiskFull, NetworkSilent, SignalLost.
        expr: geotdoa_alert{alertname="CarrierMoved"}
        labels: {severity: warning, audience: admin}
        annotations:
          summary: >-
            The radios have moved {{ $labels.target }} to {{ printf "%.0f" $value }} MHz by themselves.
          runbook: runbook.md#carriermoved

      - alert: FilesTooLate
        expr: geotdoa_alert{alertname="FilesTooLate"}
        for: 5m
        labels: {severity: warning, audience: admin}
        annotations:
          summary: >-
            Files of {{ $labels.target }} came after retention had deleted their partners.
          runbook: runbook.md#filestoolate

      - alert: StationLoginFailing
        # Hidden by CenterDown, DiskFull, NetworkSilent.
        expr: geotdoa_alert{alertname="StationLoginFailing"} > 900
        for: 15m
        labels: {severity: warning, audience: admin}
        annotations:
          summary: >-
            Station {{ $labels.station }} logs in with a wrong password.
          runbook: runbook.md#stationloginfailing

      - alert: StationNeverHeard
        # Hidden by CenterDown, DiskFull, NetworkSilent, StationLoginFailing.
        expr: geotdoa_alert{alertname="StationNeverHeard"}
        for: 1h
        labels: {severity: warning, audience: admin}
        annotations:
          summary: >-
            Station {{ $labels.station }} is in the config, but has never logged in.
          runbook: runbook.md#stationneverheard

      - alert: StationSilent
        # Hidden by CenterDown, DiskFull, NetworkSilent, StationLoginFailing.
        expr: geotdoa_alert{alertname="StationSilent"}
        for: 15m
        labels: {severity: warning, audience: admin}
        annotations:
          summary: >-
            Station {{ $labels.station }} has been silent for {{ $value | humanizeDuration }}.
          runbook: runbook.md#stationsilent

      - alert: FilesRejected
        # Hidden by CenterDown, DiskFull, NetworkSilent.
        expr: geotdoa_alert{alertname="FilesRejected"}
        for: 20m
        labels: {severity: warning, audience: admin}
        annotations:
          summary: >-
            Files of {{ $labels.station }} were rejected as {{ $labels.reason }}.
          runbook: runbook.md#filesrejected

      - alert: StationNoData
        # Hidden by CenterDown, DiskFull, NetworkSilent, FilesRejected.
        expr: geotdoa_alert{alertname="StationNoData"}
        for: 15m
        labels: {severity: warning, audience: admin}
        annotations:
          summary: >-
            Station {{ $labels.station }} logs in, but sends no new records.
          runbook: runbook.md#stationnodata
          causes: >-
            {{ $of := printf "instance=%q, station=%q" $labels.instance $labels.station -}}
            {{ $problems := printf "geotdoa_station_problem{%s} == 1" $of -}}
            {{ $faults := printf "max by (fault) (geotdoa_correlation_fault_ratio{%s}) > 0.5" $of -}}
            {{ range query $problems | sortByLabel "problem" }}[{{ .Labels.problem }}]{{ end -}}
            {{ range query $faults | sortByLabel "fault" }}[{{ .Labels.fault }}]{{ end }}

      - alert: StationCannotHear
        # Hidden by CenterDown, DiskFull, NetworkSilent.
        expr: geotdoa_alert{alertname="StationCannotHear"}
        for: 30m
        labels: {severity: warning, audience: admin}
        annotations:
          summary: >-
            Station {{ $labels.station }} cannot hear {{ $labels.target }} ({{ $labels.reason }}).
          runbook: runbook.md#stationcannothear

      - alert: StationNotCorrelating
        # Hidden by CenterDown, DiskFull, NetworkSilent, StationSilent, FilesRejected, StationNoData.
        expr: geotdoa_alert{alertname="StationNotCorrelating"}
        for: 30m
        labels: {severity: warning, audience: admin}
        annotations:
          summary: >-
            Only {{ $value | humanizePercentage }} of the records of {{ $labels.station }} are used for {{ $labels.target }}.
          runbook: runbook.md#stationnotcorrelating
          causes: >-
            {{ $of := printf "instance=%q, station=%q" $labels.instance $labels.station -}}
            {{ $problems := printf "geotdoa_station_problem{%s} == 1" $of -}}
            {{ $faults := printf "max by (fault) (geotdoa_correlation_fault_ratio{%s}) > 0.5" $of -}}
            {{ range query $problems | sortByLabel "problem" }}[{{ .Labels.problem }}]{{ end -}}
            {{ range query $faults | sortByLabel "fault" }}[{{ .Labels.fault }}]{{ end }}

      - alert: StationProblem
        # Hidden by CenterDown, DiskFull, NetworkSilent, StationSilent, FilesRejected, StationNoData,
        # StationNotCorrelating.
        expr: geotdoa_alert{alertname="StationProblem"}
        for: 20m
        labels: {severity: warning, audience: admin}
        annotations:
          summary: >-
            Station {{ $labels.station }} reports a problem.
          runbook: runbook.md#stationproblem
          causes: >-
            {{ $of := printf "instance=%q, station=%q" $labels.instance $labels.station -}}
            {{ $problems := printf "geotdoa_station_problem{%s} == 1" $of -}}
            {{ $faults := printf "max by (fault) (geotdoa_correlation_fault_ratio{%s}) > 0.5" $of -}}
            {{ range query $problems | sortByLabel "problem" }}[{{ .Labels.problem }}]{{ end -}}
            {{ range query $faults | sortByLabel "fault" }}[{{ .Labels.fault }}]{{ end }}

      - alert: StationFault
        # Hidden by CenterDown, DiskFull, NetworkSilent, StationSilent, FilesRejected, StationNoData,
        # StationNotCorrelating, StationProblem.
        expr: geotdoa_alert{alertname="StationFault"}
        for: 30m
        labels: {severity: warning, audience: admin}
        annotations:
          summary: >-
            The correlator finds a fault in the records of {{ $labels.station }} for {{ $labels.target }}.
          runbook: runbook.md#stationfault
          causes: >-
            {{ $of := printf "instance=%q, station=%q" $labels.instance $labels.station -}}
            {{ $problems := printf "geotdoa_station_problem{%s} == 1" $of -}}
            {{ $faults := printf "max by (fault) (geotdoa_correlation_fault_ratio{%s}) > 0.5" $of -}}
            {{ range query $problems | sortByLabel "problem" }}[{{ .Labels.problem }}]{{ end -}}
            {{ range query $faults | sortByLabel "fault" }}[{{ .Labels.fault }}]{{ end }}

      - alert: StationRestarting
        expr: |
          resets(geotdoa_station_uptime_seconds[1h]) > 3
          unless on (instance) ALERTS{alertname=~"CenterDown|DiskFull|NetworkSilent"}
          unless on (instance, station) ALERTS{alertname=~"StationSilent|StationNoData|StationProblem"}
        for: 20m
        labels: {severity: warning, audience: admin}
        annotations:
          summary: >-
            Station {{ $labels.station }} has restarted {{ $value }} times in an hour.
          runbook: runbook.md#stationrestarting

      - alert: StationBacklogGrowing
        expr: |
          geotdoa_station_backlog_files > 60 and delta(geotdoa_station_backlog_files[30m]) > 0
          unless on (instance, station) ALERTS{alertname=~"StationNoData|StationProblem"}
        for: 1h
        labels: {severity: warning, audience: admin}
        annotations:
          summary: >-
            Station {{ $labels.station }} cannot upload fast enough, and has {{ $value }} files waiting.
          runbook: runbook.md#stationbackloggrowing

      - alert: StationGpsSpoofed
        expr: max_over_time(geotdoa_alert{alertname="StationGpsSpoofed"}[1h])
        labels: {severity: critical, audience: admin}
        annotations:
          summary: >-
            The GPS receiver of {{ $labels.station }} has seen spoofing in the last hour.
          runbook: runbook.md#stationgpsspoofed

      - alert: StationGpsJammed
        expr: geotdoa_alert{alertname="StationGpsJammed"}
        for: 20m
        labels: {severity: warning, audience: admin}
        annotations:
          summary: >-
            The GPS receiver of {{ $labels.station }} is being jammed.
          runbook: runbook.md#stationgpsjammed

      - alert: StationLnbOffset
        expr: geotdoa_alert{alertname="StationLnbOffset"}
        for: 1h
        labels: {severity: warning, audience: admin}
        annotations:
          summary: >-
            The LNB of {{ $labels.station }} is {{ $value | humanize }}Hz off, and its radio follows only 5 MHz.
          runbook: runbook.md#stationlnboffset

      - alert: StationMisplaced
        expr: geotdoa_alert{alertname="StationMisplaced"}
        for: 30m
        labels: {severity: warning, audience: admin}
        annotations:
          summary: >-
            The GPS of {{ $labels.station }} is {{ printf "%.0f" $value }} m from its configured position.
          runbook: runbook.md#stationmisplaced

      - alert: DayWithoutOrbit
        expr: geotdoa_alert{alertname="DayWithoutOrbit"}
        for: 15m
        labels: {severity: critical, audience: admin}
        annotations:
          summary: >-
            The last day of {{ $labels.target }} has no orbit ({{ $labels.outcome }}).
          runbook: runbook.md#daywithoutorbit

      - alert: FitsFailing
        # Hidden by DayWithoutOrbit.
        expr: geotdoa_alert{alertname="FitsFailing"}
        for: 15m
        labels: {severity: warning, audience: admin}
        annotations:
          summary: >-
            A fit of {{ $labels.target }} crashed or ran out of time.
          runbook: runbook.md#fitsfailing

      - alert: EntriesKept
        expr: geotdoa_alert{alertname="EntriesKept"}
        for: 30m
        labels: {severity: warning, audience: admin}
        annotations:
          summary: >-
            An edit of the config would make {{ $value }} entries of {{ $labels.target }} worse.
          runbook: runbook.md#entrieskept

      - alert: OrbitStale
        # Hidden by CenterDown, DiskFull, NetworkSilent, CorrelatorFailing, CorrelatorBehind, Handover,
        # SignalLost, TooFewStations, DayWithoutOrbit, FitsFailing.
        expr: geotdoa_alert{alertname="OrbitStale"}
        for: 1h
        labels: {severity: critical, audience: admin}
        annotations:
          summary: >-
            There has been no new orbit of {{ $labels.target }} for over 36 hours.
          runbook: runbook.md#orbitstale

      - alert: StationSuspect
        # Hidden by StationMisplaced.
        expr: geotdoa_alert{alertname="StationSuspect"}
        for: 15m
        labels: {severity: warning, audience: admin}
        annotations:
          summary: >-
            Station {{ $labels.station }} disagrees with the others on the orbit of {{ $labels.target }}.
          runbook: runbook.md#stationsuspect

      - alert: IdentityInDoubt
        expr: geotdoa_alert{alertname="IdentityInDoubt"}
        for: 1h
        labels: {severity: warning, audience: operator}
        annotations:
          summary: >-
            The satellite that is heard may not be {{ $labels.target }} ({{ $labels.kind }}).
          runbook: runbook.md#identityindoubt

      - alert: OrbitDegraded
        # Hidden by IdentityInDoubt.
        expr: geotdoa_alert{alertname="OrbitDegraded"}
        for: 15m
        labels: {severity: warning, audience: operator}
        annotations:
          summary: >-
            The newest orbit of {{ $labels.target }} is degraded.
          runbook: runbook.md#orbitdegraded

      - alert: OrbitJump
        expr: geotdoa_alert{alertname="OrbitJump"}
        for: 15m
        labels: {severity: critical, audience: operator}
        annotations:
          summary: >-
            The two newest orbits of {{ $labels.target }} are {{ printf "%.0f" $value }} sigma apart.
          runbook: runbook.md#orbitjump

      - alert: SatelliteOffSlot
        expr: geotdoa_alert{alertname="SatelliteOffSlot"}
        for: 1h
        labels: {severity: warning, audience: operator}
        annotations:
          summary: >-
            {{ $labels.target }} is {{ printf "%.2f" $value }} degrees from the middle of its slot.
          runbook: runbook.md#satelliteoffslot

      - alert: CurrentOrbitStale
        # Hidden by CenterDown, DiskFull, NetworkSilent, CorrelatorFailing, CorrelatorBehind, Handover,
        # SignalLost, TooFewStations, FitsFailing, OrbitStale.
        expr: geotdoa_alert{alertname="CurrentOrbitStale"}
        for: 15m
        labels: {severity: warning, audience: admin}
        annotations:
          summary: >-
            The current orbit of {{ $labels.target }} is not being renewed, so a burn would go unseen.
          runbook: runbook.md#currentorbitstale

      - alert: NewBurn
        expr: geotdoa_alert{alertname="NewBurn"}
        labels: {severity: warning, audience: operator}
        annotations:
          summary: >-
            {{ $labels.target }} has burned outside its routine, by about {{ printf "%.2f" $value }} m/s.
          runbook: runbook.md#newburn

      - alert: OffPrediction
        # Hidden by NewBurn.
        expr: geotdoa_alert{alertname="OffPrediction"}
        for: 2m
        labels: {severity: warning, audience: operator}
        annotations:
          summary: >-
            {{ $labels.target }} has left its predicted orbit, and no burn has been found yet.
          runbook: runbook.md#offprediction

      - alert: BoxExitSoon
        expr: geotdoa_alert{alertname="BoxExitSoon"}
        for: 1h
        labels: {severity: warning, audience: operator}
        annotations:
          summary: >-
            {{ $labels.target }} is about to leave its box, or has left it.
          runbook: runbook.md#boxexitsoon

      - alert: CloseApproach
        expr: geotdoa_alert{alertname="CloseApproach"}
        labels: {severity: critical, audience: operator}
        annotations:
          summary: >-
            {{ $labels.other }} will come within {{ printf "%.0f" $value }} m of {{ $labels.target }}.
          runbook: runbook.md#closeapproach

      - alert: ScreeningFailing
        expr: geotdoa_alert{alertname="ScreeningFailing"}
        for: 15m
        labels: {severity: warning, audience: operator}
        annotations:
          summary: >-
            Some satellites are not screened for close approaches.
          runbook: runbook.md#screeningfailing

      - alert: OutsideOrbitProblem
        expr: geotdoa_alert{alertname="OutsideOrbitProblem"}
        for: 15m
        labels: {severity: warning, audience: operator}
        annotations:
          summary: >-
            The outside orbit {{ $labels.file }} has a problem ({{ $labels.problem }}).
          runbook: runbook.md#outsideorbitproblem
