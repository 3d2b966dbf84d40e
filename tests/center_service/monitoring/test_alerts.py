"""The alerts, as `status` tells of them and as Prometheus fires them."""

import json
import re
import shutil
import subprocess
import sys
import time
from dataclasses import replace
from types import SimpleNamespace

import pytest

from geotdoa.center_service.catalog.entry_folder import put_entry
from geotdoa.center_service.catalog.screening_file import OutsideFile
from geotdoa.center_service.cli import main
from geotdoa.center_service.findings import Finding
from geotdoa.center_service.monitoring.alerts import RULES, active_alerts
from geotdoa.center_service.monitoring.alerts.rules import Rule
from geotdoa.center_service.monitoring.metrics import metric_families
from geotdoa.center_service.monitoring.service_state import ServiceState, write_service_state
from geotdoa.center_service.monitoring.status import status_text
from geotdoa.center_service.network.spares import CarrierMove
from geotdoa.center_service.store.records import DAY, Attempt, CaptureRecord, Counter, Key
from geotdoa.center_service.store.writer import Store
from geotdoa.common.health import Health
from geotdoa.common.times import DAY_S, Label
from geotdoa.common.wgs84 import Position
from support.monitored_center import NAMES, Center, Sender, with_traces
from tests.center_service.catalog.samples import entry_files
from tests.center_service.monitoring.prometheus import PACKAGING, RULES_TEXT

NEEDS_HISTORY = {"CenterRestarting", "StationRestarting", "StationBacklogGrowing"}
GONE = Sender(contact_ago_s=4000, data_ago_s=4000)
ALL_GONE = dict.fromkeys(NAMES, GONE)
NO_GPS = Sender(data_ago_s=4000, health=Health({"gps_silent": "no port", "no_trigger": ""}))
DEAF = Sender(used=0, faults=("no_signal",), health=Health({"no_carrier": ""}))
RADIO = Sender(can_retune=True, records=15, used=15)
OFFSET = Finding("degraded", "delay", "It disagrees.", "odesa")
FORCES = Finding("degraded", "forces", "A force is missing.")
JUMP = Finding("degraded", "overlap", "One of the two is wrong.")
VERTICAL = 'frequency_hz = 115{number}1e6\npolarisation = "vertical"'
TWO_CARRIERS = {"targets": ("sat", "other"), "target_keys": VERTICAL}


def odesa(sender, **rest):
    return {"senders": {**dict.fromkeys(NAMES, Sender()), "odesa": sender}, **rest}


def degraded_by(*kinds):
    findings = tuple(Finding("degraded", kind, f"It has {kind}.") for kind in kinds)
    return {"entries": {1: {"status": "degraded", "findings": findings}}}


def with_suspect(*findings):
    entry = {"suspect": "odesa", "status": "degraded", "findings": findings, "overlap_m": 300}
    return {"entries": {1: entry, 2: {}}}


def counted(*count):
    return [lambda store: store.count(*count)]


def decided(state):
    attempt = Attempt("crash" if state == "fit_failed" else "lacking", "too short", 0)
    return [lambda store: store.save_attempt(Key(DAY, "sat", str(Center(None).day(1))), attempt)]


def failed_reload(store):
    write_service_state(store.path.parent, ServiceState({}, "unknown key", ""))


def propose(store):
    folder = store.path.parent / "catalog" / "sat" / "proposed" / str(Center(None).day(1))
    put_entry(folder, entry_files("worse", held_back="A slip."), swap=True)


def moved(ago_s, cause="silent"):
    move = CarrierMove((time.time() - ago_s) // 60 * 60, 11541e6, 11747e6, 11541e6, cause)
    return {
        "target_keys": "frequency_hz = [11541e6, 11747e6]",
        "more": [lambda s: s.carriers.save("sat", move)],
    }


def long_queue(store):
    store.add_capture(CaptureRecord("odesa", Label(9, 0), "sat", 1, b""), None)
    store.queue_minute("sat", 9, 0, 1.0)


# Each case gives all alerts that are expected, and how the center differs from a healthy one.
CASES = [
    ("", {}),
    ("", odesa(Sender(faults=("different_rate",), used=40))),
    ("", {"more": counted(Counter.LOGINS_FAILED, "")}),
    ("CenterCannotRead", {"entries": {1: {"sigma_rtn_m": (1, 2)}, 5: {}}}),
    ("DiskFull", {"senders": ALL_GONE, "free_bytes": 1000, "keep_free_gb": 2}),
    (
        "CenterCannotRead",
        {"entries": {1: {"sigma_rtn_m": (1, 2)}, 2: {"sigma_rtn_m": (1, 2)}}, "current": {"ago_s": DAY_S}},
    ),
    ("DiskFull", {"free_bytes": 1000, "keep_free_gb": 2, "inbox_wait_s": 9000}),
    ("DiskLow", {"free_bytes": 1e9, "keep_free_gb": 2}),
    ("DiskLow", {"more": counted(Counter.FILES_DELETED, "archive", "disk")}),
    ("DiskLow", {"more": counted(Counter.FILES_DELETED, "archive", "unused")}),
    ("DiskLow", {"more": counted(Counter.FILES_DELETED, "rejected", "disk")}),
    ("", {"more": counted(Counter.FILES_DELETED, "rejected", "age")}),
    ("BackupFailing", {"backup_failure": "the disk is full"}),
    ("BackupFailing", {"backup_ago_days": 2.1}),
    ("InboxStuck", {"inbox_wait_s": 9000}),
    ("EarthOrientationStale", {"measured_ago_days": 190}),
    ("EarthOrientationStale", {"measured_ago_days": 400, **degraded_by("eop")}),
    ("EarthOrientationStale, OrbitDegraded sat", {"measured_ago_days": 400, **degraded_by("eop", "sigma")}),
    ("EarthOrientationStale, OrbitDegraded sat", {"measured_ago_days": 400, **degraded_by()}),
    ("OrbitDegraded sat", degraded_by("eop")),  # the table was renewed after the fit
    (
        "NetworkSilent",
        {"senders": ALL_GONE, "entries": {5: {}}, "more": decided("too_little_data")},
    ),
    ("NetworkSilent", {"senders": dict.fromkeys(NAMES, Sender(None)), "entries": {}}),
    ("NetworkSilent", {"senders": ALL_GONE, "more": counted(Counter.FILES_REJECTED, "odesa", "future")}),
    ("CertificateNotLoaded", {"certificate_fault": "cut short"}),
    ("CertificateExpiring", {"certificate_days": 13}),
    ("ConfigNotLoaded", {"more": [failed_reload]}),
    ("ClockBehind", {"more": counted(Counter.FILES_PUT_OFF, "odesa")}),
    ("CorrelatorFailing sat", {"more": counted(Counter.MINUTES_FAILED, "sat")}),
    (
        "CorrelatorFailing sat",
        {"senders": dict.fromkeys(NAMES, DEAF), "more": counted(Counter.MINUTES_FAILED, "sat")},
    ),
    (
        "CorrelatorFailing other, OrbitStale sat",
        {"targets": ("sat", "other"), "entries": {5: {}}, "more": counted(Counter.MINUTES_FAILED, "other")},
    ),
    ("CorrelatorBehind sat", {"more": [long_queue], "entries": {5: {}}}),
    ("SignalLost sat", {"senders": dict.fromkeys(NAMES, DEAF)}),
    (
        "TooFewStations sat, StationSilent odesa",
        {
            "senders": {"a": Sender(), "b": Sender(), "odesa": GONE},
            "entries": {5: {}},
            "more": decided("too_little_data"),
        },
    ),
    ("CarrierMoved sat", moved(600)),
    ("", moved(600, "config")),
    ("SignalLost sat", {"senders": dict.fromkeys(NAMES, DEAF), **moved(600)}),
    ("FilesTooLate sat", {"more": counted(Counter.MINUTES_TOO_LATE, "sat")}),
    ("StationLoginFailing odesa", odesa(Sender(None), more=counted(Counter.LOGINS_FAILED, "odesa"))),
    ("StationLoginFailing odesa", odesa(GONE, more=counted(Counter.LOGINS_FAILED, "odesa"))),
    (
        "StationLoginFailing odesa, StationNoData odesa",
        odesa(NO_GPS, more=counted(Counter.LOGINS_FAILED, "odesa")),
    ),
    ("StationNeverHeard odesa", odesa(Sender(None))),
    ("FilesRejected odesa", odesa(NO_GPS, more=counted(Counter.FILES_REJECTED, "odesa", "foreign"))),
    ("FilesRejected, StationNoData odesa", odesa(NO_GPS, more=counted(Counter.FILES_REJECTED, "", "misnamed"))),
    (
        "FilesRejected kharkiv, StationNoData odesa",
        odesa(NO_GPS, more=counted(Counter.FILES_REJECTED, "kharkiv", "cut")),
    ),
    ("", {"senders": dict.fromkeys(NAMES, RADIO) | {"scope": Sender(used=15)}, **TWO_CARRIERS}),
    ("StationCannotHear odesa", odesa(replace(RADIO, deaf_to="other"), **TWO_CARRIERS)),
    ("StationCannotHear odesa", odesa(replace(DEAF, health=Health(), keys="dish_longitude_deg = 19.2"))),
    (
        "StationCannotHear odesa, StationProblem odesa",
        odesa(replace(RADIO, deaf_to="other", health=Health({"schedule_old": ""})), **TWO_CARRIERS),
    ),
    ("StationNotCorrelating odesa", odesa(DEAF)),
    ("StationProblem odesa", odesa(Sender(health=Health({"clipping": ""}), faults=("clipping",)))),
    ("StationGpsSpoofed odesa", odesa(Sender(health=Health(gps_alarms=("spoofing",))))),
    ("StationGpsJammed odesa", odesa(Sender(health=Health(gps_alarms=("jamming", "leap_pending"))))),
    ("StationLnbOffset odesa", odesa(replace(RADIO, health=Health(values={"lnb_offset_hertz": -4.5e6})))),
    ("", odesa(replace(RADIO, health=Health(values={"lnb_offset_hertz": 3e6})))),
    ("StationFault odesa", odesa(Sender(faults=("wrong_second",)))),
    (
        "StationMisplaced odesa",
        odesa(Sender(position=Position(50.001, 36, 160)), entries={1: {"suspect": "odesa"}}),
    ),
    ("DayWithoutOrbit sat", {"entries": {1: {"status": "failed"}, 5: {}}}),
    ("DayWithoutOrbit sat", {"entries": {5: {}}, "more": decided("too_little_data")}),
    ("FitsFailing sat", {"more": decided("fit_failed") + counted(Counter.FITS_FAILED, "sat", "crash")}),
    ("OrbitStale sat", {"entries": {3: {}}}),
    ("OrbitStale sat", {"entries": {}}),
    ("Handover sat", {"entries": {5: {}}, "more": with_traces() + decided("too_little_data")}),
    ("IdentityInDoubt sat", {"more": with_traces("open"), **degraded_by("identity")}),
    ("StationSuspect odesa", with_suspect(OFFSET)),
    ("StationSuspect odesa", with_suspect(OFFSET, JUMP)),
    ("StationSuspect odesa, OrbitDegraded sat", with_suspect(OFFSET, FORCES)),
    ("StationSuspect odesa, OrbitDegraded sat", with_suspect(replace(OFFSET, station="kyiv"))),
    ("StationSuspect odesa, OrbitJump sat", with_suspect(OFFSET, FORCES, JUMP)),
    ("StationSuspect odesa, OrbitJump sat", with_suspect(replace(OFFSET, severity="good"), JUMP)),
    ("OrbitDegraded sat", {"entries": {1: {"status": "degraded", "overlap_m": 900}}}),
    ("OrbitJump sat", {"entries": {1: {"overlap_m": 300}, 2: {}}}),
    (
        "",
        {"entries": {1: {"overlap_m": 300, "findings": (Finding("good", "overlap", "A late burn."),)}, 2: {}}},
    ),
    ("OrbitJump sat", {"entries": {1: {"status": "degraded", "overlap_m": 300, "findings": (JUMP,)}, 2: {}}}),
    ("EntriesKept sat", {"more": [propose]}),
    ("FitsFailing sat", {"more": decided("fit_failed")}),
    ("", odesa(replace(GONE, keys="retired = 2020-01-01"))),
    ("SatelliteOffSlot sat", {"entries": {1: {"east_deg": -0.15}}}),
    ("CurrentOrbitStale sat", {"current": {"ago_s": 4 * 3600}}),
    ("OrbitStale sat", {"entries": {3: {}}, "current": {"ago_s": 3 * DAY_S}}),
    ("NetworkSilent", {"senders": ALL_GONE, "current": {"ago_s": 4 * 3600}}),
    ("NewBurn sat", {"current": {"burn_ago_s": 600, "burn": "provisional", "departed_ago_s": 700}}),
    ("", {"current": {"burn_ago_s": 600, "burn": "withdrawn", "step": "odesa"}}),
    ("OffPrediction sat", {"current": {"departed_ago_s": 700}}),
    ("", {"current": {"departed_ago_s": 700, "burn_days": 3}}),
    ("BoxExitSoon sat", {"current": {"exit_days": 2}}),
    ("CloseApproach sat", {"approaches": {1: 2500.0, 2: 1900.0}}),
    ("ScreeningFailing", {"screening": {"failures": ("It timed out.",)}}),
    ("OutsideOrbitProblem", {"screening": {"outside": {"a.oem": OutsideFile(error="It is cut short.")}}}),
    ("OutsideOrbitProblem", {"screening": {"outside": {"a.oem": OutsideFile(end_s=1e9)}}}),
    ("", {"screening": {"outside": {"a.oem": OutsideFile(end_s=4e9)}}}),
]


def promtool(need_program, *words):
    run = subprocess.run([need_program("promtool"), *words], capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr


def test_promtool_passes_the_config_and_the_rules_unit_tests(need_program):
    promtool(need_program, "check", "config", PACKAGING / "prometheus" / "prometheus.yml")
    promtool(need_program, "test", "rules", PACKAGING / "prometheus" / "geotdoa.test.yml")


def test_the_rules_file_is_what_the_alerts_give(tmp_path):
    subprocess.run(
        [sys.executable, shutil.copy(PACKAGING / "prometheus" / "write_rules.py", tmp_path)], check=True
    )
    assert (tmp_path / "geotdoa.rules.yml").read_text() == RULES_TEXT, "run packaging/prometheus/write_rules.py"


def test_every_alert_has_a_case_here_or_in_promtools_tests():
    unit_tests = (PACKAGING / "prometheus" / "geotdoa.test.yml").read_text()
    tested = re.findall(r"[A-Z]\w+", " ".join(told for told, _ in CASES))
    tested += re.findall(r"""labels: '{alertname="(\w+)""", unit_tests)
    assert set(tested) == {rule.name for rule in RULES}


def test_a_rule_cannot_be_hidden_by_a_misspelt_or_later_one():
    with pytest.raises(ValueError, match="DiskFul'"):
        Rule("New", "warning", hidden_by=("DiskFul",), audience="admin")(lambda _: ())


def made(folder, monkeypatch, free_bytes=5e10, inbox_wait_s=0, **changes):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=free_bytes, total=1e11))
    center = Center(folder, **changes)
    center.now_s += inbox_wait_s
    center.write()
    if inbox_wait_s:
        (center.config.data_dir / "inbox").mkdir()
        (center.config.data_dir / "inbox" / "a.zip").touch()
    return center


@pytest.mark.parametrize(("told", "changes"), CASES, ids=[told or "nothing" for told, _ in CASES])
def test_status_and_the_metrics_name_each_cause_and_none_of_its_effects(tmp_path, monkeypatch, told, changes):
    snapshot = made(tmp_path, monkeypatch, **changes).snapshot()
    found = active_alerts(snapshot)
    assert ", ".join(dict.fromkeys(f"{alert.name} {alert.subject}".strip() for alert in found)) == told
    text = status_text(snapshot, found)
    assert all(alert.name in text for alert in found)
    served = next(family.samples for family in metric_families(snapshot) if family.name == "geotdoa_alert")
    assert ", ".join(sample.labels["alertname"] for sample in served) == re.sub(r" [a-z]+", "", told)
    summaries = {rule.name: condition.__doc__ for rule, condition in RULES.items()}
    for labels in (sample.labels for sample in served):
        assert set(re.findall(r"\$labels\.(\w+)", summaries[labels["alertname"]])) <= labels.keys()


def test_prometheus_fires_each_alert_that_the_center_serves_for_an_hour(tmp_path, need_program):
    names = [rule.name for rule in RULES if rule.name not in {"CenterDown", *NEEDS_HISTORY}]
    series = ['up{job="geotdoa-center"}', *(f'geotdoa_alert{{alertname="{name}"}}' for name in names)]
    check = {
        "expr": 'count by (alertname) (ALERTS{alertstate="firing"})',
        "eval_time": "1h",
        "exp_samples": [{"labels": f'{{alertname="{name}"}}', "value": 1} for name in names],
    }
    inputs = [{"series": name, "values": "1000x12"} for name in series]
    tests = [{"interval": "5m", "input_series": inputs, "promql_expr_test": [check]}]
    rules = str(PACKAGING / "prometheus" / "geotdoa.rules.yml")
    path = tmp_path / "tests.json"
    path.write_text(json.dumps({"rule_files": [rules], "evaluation_interval": "5m", "tests": tests}))
    promtool(need_program, "test", "rules", path)


@pytest.mark.parametrize(
    ("changes", "key", "value"),
    [
        (odesa(GONE), ("StationSilent", "odesa"), 4000),
        (odesa(Sender(used=15)), ("StationNotCorrelating", "odesa", "sat"), 0.25),
        ({"senders": {"a": Sender()}}, ("TooFewStations", "sat"), 0),
        ({"entries": {1: {"east_deg": -0.15}}}, ("SatelliteOffSlot", "sat"), 0.15),
    ],
)
def test_an_alerts_value_is_the_figure_that_its_summary_quotes(tmp_path, changes, key, value):
    assert Center(tmp_path, **changes).write().values()["alert", *key] == pytest.approx(value, abs=1e-3)


@pytest.mark.parametrize(("delay_s", "is_stale"), [(300, True), (DAY_S, False)])
def test_an_orbit_is_not_stale_while_the_config_delays_the_next(tmp_path, delay_s, is_stale):
    center = Center(tmp_path, entries={2: {}})
    center.now_s += -center.now_s % DAY_S + 20 * 3600  # 44 hours after the end of the orbit's data
    config = center.write().config
    center.config = replace(config, pipeline=replace(config.pipeline, publish_delay_s=delay_s))
    assert (("alert", "OrbitStale", "sat") in center.values()) == is_stale


def test_a_new_network_gets_36_hours_for_its_first_orbit(tmp_path):
    snapshot = Center(tmp_path, entries={}).write().snapshot()
    for hours, expected in (35, []), (37, ["OrbitStale"]):
        heard_s = snapshot.now_s - hours * 3600
        stations = {name: replace(view, first_contact_s=heard_s) for name, view in snapshot.stations.items()}
        assert [alert.name for alert in active_alerts(replace(snapshot, stations=stations))] == expected


def test_what_happened_long_ago_needs_no_attention(tmp_path):
    center = Center(tmp_path, more=counted(Counter.FILES_REJECTED, "odesa", "cut"))
    center.now_s += DAY_S
    assert active_alerts(center.write().snapshot()) == []


@pytest.mark.parametrize(("change", "has_sigma"), [({"step": "odesa"}, True), ({"departed_ago_s": 700}, False)])
def test_the_current_orbit_states_no_error_once_the_satellite_has_left_it(tmp_path, change, has_sigma):
    current = Center(tmp_path, current=change).write().snapshot().targets["sat"].current
    assert (current.sigma_m is not None) == has_sigma


def status(capsys, center, *words):
    return main(["status", "--config", str(center.config_path), *words]), capsys.readouterr().out


def test_status_exits_0_while_all_is_well_and_1_once_the_service_stops(tmp_path, capsys):
    center = Center(tmp_path).write()
    with Store(center.config.data_dir):
        code, text = status(capsys, center)
    assert code == 0
    assert re.search(r"^odesa +\d+ s ago +\d+ s ago +12\.0 +100% +4\.0 m +1 +0 +0 +ok$", text, re.M)
    assert "sigma R/T/N 20/40/40 m" in text
    assert "1 in the arc, the last 0.050 m/s" in text
    code, text = status(capsys, center)
    assert code == 1
    assert "systemctl start geotdoa-center" in text


def test_status_gives_the_stations_own_words_and_the_cure(tmp_path, capsys):
    health = replace(NO_GPS.health, problems={"gps_silent": "no \x1b[2Jport"})
    center = Center(tmp_path, **odesa(replace(NO_GPS, health=health))).write()
    with Store(center.config.data_dir):
        code, text = status(capsys, center)
    assert code == 1
    assert re.search(r"^odesa +\d+ min ago .* no data, gps_silent$", text, re.M)
    assert "gps_silent (no [2Jport): The GPS receiver sends no time. Check its power" in " ".join(text.split())


@pytest.mark.parametrize(("target", "expected"), [("sat", 0), ("other", 1), ("nonesuch", 2)])
def test_status_with_a_target_tells_only_of_that_target(tmp_path, capsys, target, expected):
    center = Center(tmp_path, targets=("sat", "other"), more=counted(Counter.MINUTES_FAILED, "other")).write()
    with Store(center.config.data_dir):
        code, text = status(capsys, center, "--target", target)
    assert code == expected
    assert ("target sat" in text) == (target == "sat")


def test_status_of_either_target_tells_of_their_close_approach(tmp_path, capsys):
    names = "sat", "neighbour", "other"
    center = Center(tmp_path, targets=names, approaches={1: 1900.0}).write()
    told = ["CloseApproach" in status(capsys, center, "--target", name)[1] for name in names]
    assert told == [True, True, False]


@pytest.mark.parametrize(
    ("keys", "changes", "reason"),
    [
        ("band_hz = [11.7e9, 12.75e9]", {}, "band"),
        ('polarisation = "horizontal"', {}, "polarisation"),
        ("dish_longitude_deg = 16", {}, "slot"),
        ("", {"slot_deg": -60}, "horizon"),
        ("", {"target_keys": ""}, "no_frequency"),
        ('polarisation = "left"\nband_hz = [10.7e9, 11.7e9]\ndish_longitude_deg = 13.4', {}, None),
        ('dish_longitude_deg = 16\ntargets = ["sat"]', {}, None),
    ],
)
def test_the_config_tells_why_a_radio_cannot_hear_a_target(tmp_path, capsys, keys, changes, reason):
    center = Center(tmp_path, **odesa(replace(RADIO, keys=keys), **TWO_CARRIERS | changes)).write()
    series = [
        key for key in center.values() if key[0] == "station_cannot_hear" and key[2:] == ("odesa", "other")
    ]
    assert [key[1] for key in series] == ([reason] if reason else [])
    assert (f"odesa cannot hear it: {reason}" in status(capsys, center, "--target", "other")[1]) == bool(reason)


def test_status_and_the_metrics_show_the_spare_that_is_in_use_and_who_cannot_hear_it(tmp_path, capsys):
    center = Center(tmp_path, **odesa(replace(RADIO, keys="band_hz = [10.7e9, 11.7e9]"), **moved(9000))).write()
    values, (_, text) = center.values(), status(capsys, center)
    names = "carrier_frequency_hertz", "carrier_spare", "carrier_moves_total"
    assert [values[name, "sat"] for name in names] == [11747e6, 1, 1]
    assert ("station_cannot_hear", "band", "odesa", "sat") in values
    assert "11747 MHz, a spare" in text and "1, the last from 11541 to 11747 MHz at" in text
    assert "CarrierMoved" not in text


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ("band_hz = [10.7e9, 11.7e9]\ndish_longitude_deg = 11", None),  # it hears the target outside `beam_deg`
        ("band_hz = [11e9, 11.7e9]", "band"),
        ('polarisation = "horizontal"', "polarisation"),
        ("dish_longitude_deg = 13", "slot"),
    ],
)
def test_with_a_beam_a_radio_is_judged_by_that_and_by_no_targets_carrier(tmp_path, keys, reason):
    beam = '[beam]\nlongitude_deg = 11\npolarisation = "vertical"\nbands_hz = [10853e6, 11541e6]'
    center = Center(tmp_path, **odesa(replace(RADIO, keys=keys), target_keys=f"frequency_hz = 4e9\n{beam}"))
    snapshot = center.write().snapshot()
    assert snapshot.stations["odesa"].unheard == ({"(beam)": reason} if reason else {})
    assert snapshot.targets["sat"].carrier is None


def test_a_target_that_waits_for_its_turn_is_not_taken_for_silent(tmp_path):
    center = Center(tmp_path, more=[lambda store: store.save_plan({"sat": 0, "last": 99}, {})]).write()
    assert [center.snapshot(60 * later).targets["sat"].stations_used for later in (31, 45)] == [4, 0]


def test_status_gives_the_cure_of_the_finding_that_degrades_the_orbit(tmp_path, capsys):
    entry = {"status": "degraded", "findings": (replace(FORCES, cure="Fit the radiation."),)}
    _, text = status(capsys, Center(tmp_path, entries={1: entry}).write())
    assert "A force is missing. Fit the radiation." in text
