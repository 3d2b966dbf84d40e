"""The center's schedules, held against the simulator's own geometry and through the real correlator."""

import csv
import gzip
import io
import json
import time
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest
from sgp4.api import WGS72, Satrec
from sgp4.exporter import export_omm, export_tle

from geotdoa.center_service.catalog.summary import Summary, summary_json
from geotdoa.center_service.cli import main
from geotdoa.center_service.formats.orbits.ephemeris import ephemeris_text
from geotdoa.center_service.formats.orbits.orbit_files import read_orbit
from geotdoa.center_service.formats.orbits.sampled import Samples
from geotdoa.center_service.ingest.archive import Archive
from geotdoa.center_service.network.beam import Beam
from geotdoa.center_service.network.targets import Target, TargetChange
from geotdoa.center_service.products.product import World
from geotdoa.center_service.products.schedules import Schedules
from geotdoa.center_service.runner.batch import Batch
from geotdoa.center_service.store.folders import schedule_path
from geotdoa.center_service.store.points import stored_points
from geotdoa.center_service.store.writer import Store
from geotdoa.common.capture import Share, file_name
from geotdoa.common.capture_file import encode_capture
from geotdoa.common.schedule import decode_schedule
from geotdoa.common.times import DAY_S, Label, day_of
from geotdoa.common.wgs84 import LIGHT_M_S
from geotdoa.simulator.network import PUBLISHED, DailyLoop, SimulatedNetwork
from support.center import START, TARGET, make_config, noise_file, write_config, write_files

FIVE = SimulatedNetwork(PUBLISHED)
INCLINED = replace(FIVE, position_at=DailyLoop(inclination_deg=10))
CARRIER = Target(13.0, frequency_hz=11541e6)


def on_own_carriers(*names):
    return {name: replace(CARRIER, frequency_hz=11541e6 - 40e6 * n) for n, name in enumerate(names)}


class Center:
    def __init__(self, config, store):
        self.config, self.store, self.now_s = (
            replace(config, target={TARGET: CARRIER}),
            store,
            START.time_s + 100,
        )

    def schedules(self, **changes):
        """As the stations get them after a start with these changes to the config."""
        self.config = replace(self.config, **changes)
        Schedules.update_all(World(self.config, self.store, time.time()), "")
        paths = {name: schedule_path(self.config.data_dir, name) for name in self.config.station}
        return {name: decode_schedule(path.read_bytes(), name) for name, path in paths.items() if path.exists()}

    def publish(self, position_at, sigma_m=50.0):
        """Yesterday's entry, with its day of prediction."""
        day = day_of(self.now_s - DAY_S)
        folder = self.config.catalog_dir / TARGET / day.isoformat()
        folder.mkdir(parents=True)
        times_s = self.now_s // DAY_S * DAY_S + np.arange(-DAY_S, DAY_S + 1, 600.0)
        summary = Summary(
            target=TARGET,
            epoch_s=times_s[0],
            position_m=(4e7, 0, 0),
            velocity_m_s=(0, 3e3, 0),
            sigma_rtn_m=(sigma_m,) * 3,
            residual_rms_m=0.3,
        )
        (folder / "summary.json").write_text(summary_json(summary))
        (folder / "ephemeris.csv").write_text(ephemeris_text(Samples(times_s, position_at(times_s))))

    def hear(self, station, **changes):
        first = Label.from_unix(self.now_s)
        Archive(self.config, self.store).accept(*noise_file(station, first, **changes))


@pytest.fixture
def center(tmp_path, monkeypatch):
    config = make_config(tmp_path, FIVE)
    with Store(config.data_dir) as store:
        center = Center(config, store)
        monkeypatch.setattr(time, "time", lambda: center.now_s)
        yield center


def worst_miss_us(network, delays_s, days=range(15)):
    """How far apart the stations' pieces of signal lie at worst. Delays are numbers or schedules."""
    spreads_s = []
    for minute in (START.minute + day * 1440 + m for day in days for m in range(0, 1440, 173)):
        sent_s = [
            (delay if isinstance(delay, float) else delay.at(Label(minute, 0)).pps_delay_s)
            - (
                network.true_range_diff_m(name, "mykolaiv", minute * 60)
                + network.station(name).hardware_delay_m
            )
            / LIGHT_M_S
            for name, delay in delays_s.items()
        ]
        spreads_s.append(np.ptp(sent_s))
    return 1e6 * max(spreads_s)


def test_the_delays_follow_ten_degrees_of_inclination_for_two_weeks_and_after_they_run_out(center):
    from_slot = center.schedules()
    assert worst_miss_us(FIVE, from_slot) < 5 and worst_miss_us(INCLINED, from_slot) > 400
    center.publish(INCLINED.position_at)
    assert worst_miss_us(INCLINED, center.schedules(), [*range(15), 60]) < 4


def test_the_delays_follow_a_drift_but_not_an_orbit_that_is_hardly_known(center):
    def drifting(times_s):
        return DailyLoop(13 + 0.2 * (times_s - START.time_s) / DAY_S)(times_s)

    center.publish(drifting)
    schedules = center.schedules()
    assert worst_miss_us(replace(FIVE, position_at=drifting), schedules) < 4
    center.now_s += DAY_S
    center.publish(INCLINED.position_at, sigma_m=1e6)
    assert worst_miss_us(replace(FIVE, position_at=drifting), center.schedules(), range(1, 16)) < 4


def relocating(deg_per_day, east_deg):
    """A satellite that is so far east of its slot at the start."""
    return lambda times_s: DailyLoop(13 + east_deg + deg_per_day * (times_s - START.time_s) / DAY_S)(times_s)


@pytest.mark.parametrize(("deg_per_day", "east_deg"), [(0.5, 2.5), (-1, -3), (3, 3)])
def test_the_delays_follow_a_relocation_while_it_is_heard_and_then_return_to_the_slot(
    center, deg_per_day, east_deg
):
    center.publish(position_at := relocating(deg_per_day, east_deg))
    assert worst_miss_us(replace(FIVE, position_at=position_at), center.schedules(), [0]) < 12
    center.now_s += 3 * DAY_S
    assert worst_miss_us(FIVE, center.schedules(), [3]) < 5


def test_the_delays_stay_with_a_satellite_that_has_stopped_in_a_wide_beam_also_after_an_accept(center):
    network = replace(FIVE, position_at=relocating(0, 2.8))
    center.publish(network.position_at)
    center.now_s += 9 * DAY_S
    assert worst_miss_us(FIVE, center.schedules(), [9]) < 5
    stations = {name: replace(station, beam_deg=6) for name, station in center.config.station.items()}
    accept = TargetChange(since=datetime(2024, 3, 15, tzinfo=UTC), accept=True)
    schedules = center.schedules(station=stations, target={TARGET: replace(CARRIER, change=(accept,))})
    assert worst_miss_us(network, schedules, [9]) < 4


def with_bands(center, *ranges_hz):
    pairs = zip(center.config.station.items(), ranges_hz, strict=True)
    return {name: replace(station, band_hz=band_hz) for (name, station), band_hz in pairs}


def bands_of(schedule, minutes):
    return [schedule.at(Label(START.minute + minute, 30)).frequency_hz for minute in range(minutes)]


def test_a_beam_needs_no_target_and_gives_each_band_the_same_minute_and_signal_at_all_stations(center):
    beam, low = Beam(16.0, "vertical", (11541e6, 10853e6, 11843e6)), (10.7e9, 11.7e9)
    old = center.schedules(beam=beam, target={}, station=with_bands(center, None, None, None, None, low))
    center.now_s += 4 * DAY_S
    new = center.schedules(reference="ventspils", target={TARGET: CARRIER, "twin": CARRIER})
    assert bands_of(old["kharkiv"], 6) == bands_of(new["rivne"], 6) == [10853e6, 11541e6, 11843e6] * 2
    assert bands_of(new["ventspils"], 3) == [10853e6, 11541e6, 11541e6]
    told = new["rivne"].at(START)
    assert (told.target, told.polarisation) == (None, "vertical")
    assert worst_miss_us(replace(FIVE, position_at=DailyLoop(16.0)), new | {"kharkiv": old["kharkiv"]}) < 5
    assert center.schedules(beam=None, target={TARGET: CARRIER})["rivne"].at(START).target == TARGET


@pytest.mark.parametrize(
    ("ranges_ghz", "swept_ghz", "step_mhz"),
    [
        ([None] * 5, (10.7, 11.9), 22),
        ([(10.7, 11.7)] * 4 + [(3.4, 4.2)], (10.7, 11.7), 22),
        ([None] * 4 + [(11.7, 12.75)], (11.7, 12.75), 22),
        ([(10.7, 12.75)] * 2 + [(10.7, 11.7)] * 3, (10.7, 12.75), 35),
    ],
)
def test_with_no_bands_the_radios_sweep_what_two_can_hear_in_under_an_hour(
    center, ranges_ghz, swept_ghz, step_mhz
):
    stations = with_bands(center, *(ghz and (ghz[0] * 1e9, ghz[1] * 1e9) for ghz in ranges_ghz))
    swept_mhz = np.unique(bands_of(center.schedules(beam=Beam(13.0), station=stations)["mykolaiv"], 59)) / 1e6
    edges_mhz = [1e3 * swept_ghz[0] - step_mhz / 2, *swept_mhz, 1e3 * swept_ghz[1] + step_mhz / 2]
    assert np.diff(edges_mhz).min() > step_mhz - 2 and np.diff(edges_mhz).max() <= step_mhz + 0.5


def test_the_command_prints_a_whole_sweep_and_says_who_cannot_hear_the_beam(tmp_path, capsys, caplog):
    path = write_config(tmp_path, beam={"longitude_deg": 13.0})
    path.write_text(path.read_text().replace("lat_deg", "dish_longitude_deg = 19\nlat_deg", 1))
    assert main(["schedule", "--config", str(path), "kharkiv"]) == 0
    rows = list(csv.DictReader(io.StringIO(capsys.readouterr().out)))
    assert len({row["frequency_hz"] for row in rows}) == len(rows) == 55
    assert {(row["target"], row["seconds"]) for row in rows} == {("", "60")}
    assert main(["schedule", "--config", str(path), "mykolaiv"]) == 0
    assert "mykolaiv cannot hear the beam: Its dish points at another slot" in caplog.text


def test_elements_give_the_delays_that_orekit_finds_from_them_and_a_bad_file_leaves_the_slot(
    center, tmp_path, caplog
):
    record, path = Satrec(), tmp_path / "sat.tle"
    epoch_days = START.time_s / DAY_S + 7306  # since 1949-12-31
    record.sgp4init(
        WGS72,
        "i",
        29270,
        epoch_days,
        0,
        0,
        0,
        2e-4,
        0,
        np.radians(10),
        np.radians(141.2),
        0.00437527,
        np.radians(40),
    )
    record.classification, record.intldesg = "U", "06032A"
    path.write_text("\n".join(export_tle(record)))
    network = replace(FIVE, position_at=read_orbit(path).position_at)
    assert (
        worst_miss_us(network, center.schedules(target={TARGET: replace(CARRIER, tle_file=path)}), [0, 6]) < 20
    )
    assert not caplog.messages
    omm = tmp_path / "gp.json.gz"
    sets = [
        export_omm(record, "A"),
        export_omm(record, "B") | {"OBJECT_ID": "2022-146A", "NORAD_CAT_ID": 10**8},
    ]
    sets[0]["MEAN_ANOMALY"] = 0.0
    omm.write_bytes(gzip.compress(json.dumps(sets).encode()))
    by_omm = replace(CARRIER, tle_file=omm, cospar_id="2022-146A")
    assert worst_miss_us(network, center.schedules(target={TARGET: by_omm}), [0, 6]) < 20
    assert not caplog.messages
    center.schedules(target={TARGET: replace(CARRIER, tle_file=path)})
    path.write_text(path.read_text()[:100])
    assert worst_miss_us(FIVE, center.schedules()) < 5 and "sat.tle" in caplog.text


def test_schedules_of_any_age_meet_whatever_became_of_the_reference_and_the_other_targets(center):
    old = center.schedules(target=on_own_carriers(TARGET, "gone", "stays"))
    center.now_s += 9 * DAY_S
    center.publish(FIVE.position_at)
    stations = {name: station for name, station in center.config.station.items() if name != "mykolaiv"}
    new = center.schedules(
        reference="ventspils", station=stations, target=on_own_carriers("stays", "new", TARGET)
    )
    assert [new["rivne"].at(Label(START.minute, s)).target for s in (0, 15, 30)] == [TARGET, "new", "stays"]
    assert old["kharkiv"].at(Label(START.minute, 30)).target == "stays"
    assert worst_miss_us(FIVE, new | {"kharkiv": old["kharkiv"]}, range(9, 24)) < 10
    assert new["rivne"].end_s - center.now_s > 14 * DAY_S


def test_radios_come_to_meet_a_fixed_station_and_stay_when_it_goes_or_a_wrong_one_comes(center):
    center.publish(INCLINED.position_at)
    center.hear("rivne", pps_delay_s=0.003, share=Share())  # a radio, before its first schedule
    center.hear("kharkiv", pps_delay_s=0.005)
    assert worst_miss_us(INCLINED, center.schedules() | {"kharkiv": 0.005}) < 4
    center.hear("mykolaiv", pps_delay_s=0.0)
    assert worst_miss_us(INCLINED, center.schedules(reference="ventspils") | {"kharkiv": 0.005}) < 4
    center.now_s += 20 * DAY_S
    assert worst_miss_us(INCLINED, center.schedules() | {"kharkiv": 0.005}, [20]) < 4


def test_a_dated_move_and_carrier_take_effect_on_their_minute_at_the_stations_that_can_hear_them(center):
    center.publish(FIVE.position_at)
    move = TargetChange(since=datetime(2024, 3, 15, tzinfo=UTC), longitude_deg=33.0, frequency_hz=12e9)
    stations = center.config.station | {
        "rivne": replace(center.config.station["rivne"], band_hz=(10.7e9, 11.7e9))
    }
    schedules = center.schedules(target={TARGET: replace(CARRIER, change=(move,))}, station=stations)
    before, after = (Label(START.minute + 5 * 1440 + n, 0) for n in (-1, 0))
    assert [schedules["kharkiv"].at(t).frequency_hz for t in (before, after)] == [11541e6, 12e9]
    assert worst_miss_us(FIVE, schedules, range(5)) < 4 and schedules.pop("rivne").at(after) is None
    assert worst_miss_us(replace(FIVE, position_at=DailyLoop(33.0)), schedules, range(5, 15)) < 5


def test_the_schedules_are_stale_only_for_a_new_day_a_new_orbit_or_a_store_that_lost_its_plan(center):
    def is_stale():
        product = Schedules(World(center.config, center.store, center.now_s))
        stale = product.recorded() != product.wanted()
        center.schedules()
        return stale

    assert is_stale() and not is_stale()
    center.now_s += 3600
    center.hear("rivne", share=Share())
    is_stale()  # for its GPS position
    center.now_s += 60
    center.hear("rivne", share=Share())
    assert not is_stale()
    center.publish(INCLINED.position_at)
    assert is_stale() and not is_stale()
    center.now_s += DAY_S
    assert is_stale() and not is_stale()
    center.store.save_plan({}, {})
    assert is_stale() and center.store.priorities() == {TARGET: 0}


def test_a_station_is_scheduled_once_its_gps_has_told_its_place(center):
    placeless = replace(center.config.station["kharkiv"], lat_deg=None, lon_deg=None, height_m=None)
    assert "kharkiv" not in center.schedules(station=center.config.station | {"kharkiv": placeless})
    center.hear("kharkiv", records=0, share=Share())
    schedules = center.schedules()
    assert len(schedules) == 5 and worst_miss_us(FIVE, schedules) < 5


def test_radios_on_twelve_targets_and_a_scope_give_true_points_of_an_inclined_satellite(center, tmp_path):
    center.publish(INCLINED.position_at)
    center.hear("mykolaiv", pps_delay_s=0.0)
    schedules = center.schedules(target=on_own_carriers(TARGET, *(f"t{n}" for n in range(11))))
    assert len(schedule_path(center.config.data_dir, "rivne").read_bytes()) < 2500
    minute, files = START.minute + 13 * 1440 + 400, []
    center.now_s = minute * 60 + 100
    for station in PUBLISHED[:3]:
        seconds, told = [Label(minute, s) for s in range(20)], None
        if station.name != "mykolaiv":
            seconds = [s for s in seconds if schedules[station.name].at(s).target == TARGET][
                -8:
            ]  # a slow retune
            told = schedules[station.name].at(seconds[0])
            station = replace(station, pps_delay_s=told.pps_delay_s)
        capture = replace(INCLINED, stations=[station]).capture(station.name, seconds)
        files.append(
            (file_name(station.name, seconds[0]), encode_capture(replace(capture, share=told and told.share)))
        )
    paths = [str(path) for path in write_files(tmp_path / "in", files).iterdir()]
    Batch(center.config, center.store, [TARGET], 1, None).correlate(paths, again=False, trim=False)
    points = list(stored_points(center.config, center.store, TARGET, minute * 60, 2e9))
    assert [point.count for point in points] == [8, 8]
    for p in points:
        assert p.range_diff_m == pytest.approx(
            INCLINED.true_range_diff_m(p.station, p.reference, p.time_s), abs=1
        )
    assert set(center.store.minutes_ratios(TARGET, 0, 2e9).values()) == {0.25}


def test_the_command_prints_a_cycle_and_says_what_cannot_be_heard(tmp_path, capsys, caplog):
    path, vertical = write_config(tmp_path), 'frequency_hz = 11541e6\npolarisation = "vertical"'
    text = path.read_text().replace("longitude_deg = 13.0", f"longitude_deg = 13.0\n{vertical}")
    text += '[target.b]\nlongitude_deg = 13\nfrequency_hz = 11e9\npolarisation = "horizontal"\n'
    text += "[target.far]\nlongitude_deg = -100\nfrequency_hz = 11e9\n"
    path.write_text(text)
    assert main(["schedule", "--config", str(path), "kharkiv"]) == 0
    rows = list(csv.DictReader(io.StringIO(capsys.readouterr().out)))
    assert [(row["target"], row["seconds"]) for row in rows] == [(TARGET, "15"), ("b", "15")] * 2
    assert float(rows[0]["pps_delay_us"]) == pytest.approx(1270, abs=20)  # as published
    assert "far: The slot is below its horizon" in caplog.text and not (tmp_path / "var").exists()
    assert "kharkiv may not hear b: Its targets have crossed polarisations" in caplog.text
    assert main(["schedule", "--config", str(path), "kharkov"]) == 2
