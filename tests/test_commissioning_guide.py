"""Run the commands of docs/commissioning.md in order. `Field` does what the reader does between them."""

import contextlib
import csv
import importlib
import io
import os
import re
import shlex
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import replace
from datetime import date
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import sigmf

from geotdoa.center_service import cli as center_cli
from geotdoa.center_service.catalog.summary import read_summary
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.formats.orbits.ephemeris import read_ephemeris
from geotdoa.center_service.runner.service import Service
from geotdoa.common.capture_file import read_capture
from geotdoa.common.config import Address, load_config
from geotdoa.common.times import Label, parse_time
from geotdoa.common.wgs84 import Position
from geotdoa.simulator import cli as simulator_cli
from geotdoa.simulator.commands import demo
from geotdoa.simulator.emulators.bench import Bench, RadioBench
from geotdoa.simulator.emulators.world import World
from geotdoa.simulator.network import PUBLISHED, DailyLoop, SimulatedNetwork, stations_toml, thinned
from geotdoa.simulator.signal import Dish
from geotdoa.simulator.truth import true_orbit
from geotdoa.simulator.wide_demo import WideScenario
from geotdoa.station_daemon import cli as station_cli
from geotdoa.station_daemon.commands import run as station_run
from geotdoa.station_daemon.config import load_station_config
from geotdoa.station_daemon.drivers import make_gps
from support import procedures
from support.demo_check import check_wide
from support.made_up_tles import neighbour_tles
from support.station_rig import Rig
from tests.center_service.monitoring.prometheus import free_address

GUIDE = (Path(__file__).parents[1] / "docs" / "commissioning.md").read_text()
PROGRAMS = {"geotdoa-center": center_cli, "geotdoa-station": station_cli, "geotdoa-sim": simulator_cli}
DAY_S = int(parse_time("2026-06-10"))
TRUE_HZ, SKEW_S = 0.97655 * 51.2e6, 23e-9


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", GUIDE, re.DOTALL)


PLAN_TOML, BEAM_TOML = blocks("toml")


def run(line):
    """One line of shell, with its redirection. Returns what it printed."""
    command, *redirection = re.split(r" (>>?) ", line)
    program, *words = shlex.split(command)
    with contextlib.redirect_stdout(io.StringIO()) as out:
        if program in ("cat", "sed"):
            print(subprocess.check_output([program, *words], text=True), end="")
        else:
            assert PROGRAMS[program].main(words) == 0, out.getvalue()
    if redirection:
        with Path(redirection[1]).open({">": "w", ">>": "a"}[redirection[0]]) as file:
            file.write(out.getvalue())
    return out.getvalue()


def radio_bench(config, network):
    dish = Dish([network.downlink(config.station, config.radio.frequency_hz)], config.radio.lnb_oscillator_hz)
    world = World(DAY_S - 9 * 86400, seed=len(config.station))
    return RadioBench(config, world, dish, config.gps.position)


def record_for(bench, seconds):
    Rig(bench).run_to(bench.world.now() + seconds).station.loop.close()


def range_diffs_m(table, min_count):
    return [
        float(row["range_diff_m"])
        for row in csv.DictReader(io.StringIO(table))
        if int(row["count"]) >= min_count
    ]


class Field:
    def __init__(self, monkeypatch):
        self._patch = monkeypatch.setattr
        self.truth = true_orbit(13, DAY_S - 900, DAY_S + 87300)
        self.network = SimulatedNetwork([s for s in PUBLISHED if s.name != "rivne"], self.truth.position_at)
        self._second_pulse_s = None

    def record(self):
        """All the files that the guide's reader would have gathered."""
        procedures.write_set_ups(Path(), DAY_S - 8 * 86400, "kharkiv", (30.0, 51.0), 7.1, seconds=12)
        self.network.write_captures(Path("captures"), thinned(Label.from_unix(DAY_S), 1440, 11, 60))
        times_s = DAY_S + 900.0 * np.arange(97)
        procedures.write_oem(Path("operator.oem"), times_s, self.truth.position_at(times_s) + 3)
        angles_deg = procedures.orekit_angles_deg(
            self.truth.position_at, times_s[80:90], Position(46.9725, 31.974, 75), False
        )
        procedures.write_angles(Path("night.csv"), times_s[80:90], angles_deg)
        recording = sigmf.fromarray(self.network.record("kharkiv", Label.from_unix(DAY_S)))
        recording.sample_rate = 50e6
        recording.add_capture(0, {"core:datetime": "2026-06-10T00:00:00.001270000Z"})
        recording.tofile("pulses")

    @contextlib.contextmanager
    def ready_for(self, line):
        program, command = line.split()[:2]
        with contextlib.ExitStack() as stack:
            if program == "geotdoa-station" and command != "import":
                self._plug_in(line, stack)
            if command == "identify":
                Path("geo.tle").write_text(neighbour_tles(Path("heard/orbit.tle").read_text(), 1, east_deg=0.1))
            yield

    def restart(self, command, times):
        """The bench test, with runs of 100 s. The reference hears the same dish, and runs without a break."""
        config = load_station_config(Path("bench.toml"))
        assert config.uplink.address is None
        side_by_side = SimulatedNetwork([replace(s, position=config.gps.position) for s in PUBLISHED[:2]])
        self._patch(station_run, "run_daemon", lambda *_, **__: record_for(bench, 100))
        with radio_bench(config, side_by_side) as bench:
            for _ in range(times):
                run(command)
        with radio_bench(replace(config, station="mykolaiv"), side_by_side) as bench:
            record_for(bench, 100 * times)
        (config.data_dir / "outbox").rename("restarts")

    def _plug_in(self, line, stack):
        """The command gets the real drivers, on emulated devices in virtual time, and a center on loopback."""
        command = line.split()[1]
        module = importlib.import_module(f"geotdoa.station_daemon.commands.{command}")
        shutil.copy("secrets/kharkiv.secret", "station.secret")
        config = load_station_config(Path("station.toml" if "station.toml" in line else "scope.toml"))
        config = replace(
            config, data_dir=Path("station-data").absolute(), uplink=replace(config.uplink, address=None)
        )
        if command == "check" and "--sweep" not in line:
            center, free = load_config(Path("center.toml"), CenterConfig), Address("127.0.0.1", 0)
            center = replace(
                center, ftp=replace(center.ftp, listen=free), metrics=replace(center.metrics, listen=free)
            )
            config = replace(
                config, uplink=replace(config.uplink, address=stack.enter_context(Service(center)).ftp_address)
            )
        if command == "gps":
            self._second_pulse_s = float(re.search(r"--pps-delay-s (\S+)", line)[1])
        network = replace(self.network, position_at=SimulatedNetwork.position_at)
        if config.radio:
            bench = radio_bench(config, network)
        else:
            signal = partial(network.record, config.station)
            bench = Bench(config, World(DAY_S - 9 * 86400), signal, network.station(config.station).position)
        stack.enter_context(bench)
        if command == "edges":
            bench.dso.inputs_v = self._two_pulses(np.random.default_rng(round(self._second_pulse_s * 1e6)))
        stand_ins = {
            "Clock": lambda: bench.clock,
            "load_station_config": lambda _: bench.config,
            "make_scope": lambda settings, _: bench.scope_with(settings),
            "make_radio": lambda _: bench.device,
            "make_gps": lambda asked, clock: make_gps(
                replace(bench.config, pps_delay_s=asked.pps_delay_s), clock
            ),
        }
        for name in stand_ins.keys() & vars(module).keys():
            self._patch(module, name, stand_ins[name])

    def _two_pulses(self, rng):
        def inputs_v(_edge, _rate_hz, samples_before):
            times_s = (np.arange(10240) - samples_before + rng.random()) / TRUE_HZ
            second_s = self._second_pulse_s + SKEW_S + 2e-9 * rng.standard_normal()
            first_v, second_v = (1.5 * (1 + np.tanh((times_s - at_s) / 20e-9)) for at_s in (0, second_s))
            return first_v + 1j * second_v

        return inputs_v


@pytest.mark.slow
def test_the_guide_leads_to_a_true_orbit(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("center.toml").write_text(PLAN_TOML)
    field, printed = Field(monkeypatch), {}
    field.record()
    for line in "".join(blocks("sh")).replace("\\\n", "").splitlines():
        if loop := re.fullmatch(r"for n in \$\(seq 10\); do timeout 300 (.*); done", line):
            field.restart(loop[1], times=3)
            continue
        with field.ready_for(line):
            printed[line] = run(line.replace("--seconds 60", "--seconds 1"))

    def output(words):
        return next(text for line, text in printed.items() if words in line)

    assert "kharkiv,1271.1,28.60,209.29,1.2" in output("plan")
    assert "22 Msym/s" in output("level")
    assert float(output("scan").split()[1].split(",")[0]) == pytest.approx(11541e6, abs=0.3e6)
    assert "u-blox" in output("check") and "radio   ok" in output("check")
    repeats_m = range_diffs_m(output("restarts"), min_count=30)
    assert len(repeats_m) >= 4 and repeats_m == pytest.approx([13.9] * len(repeats_m), abs=1)
    assert output("station gps").splitlines()[-1].split(",")[4] == "1"
    factor, sigma = procedures.stated(output("calibrate rate"), "factor")
    assert abs(factor - 0.97655) < sigma < 1e-5
    for words in "cables-swapped", "--partner-dish":
        assert procedures.stated(output(words), "delay")[0] == pytest.approx(13.9, abs=0.3)
    assert [row.split(",")[3] for row in output("identify").splitlines()] == ["verdict", "match", "no"]
    for words in "--orbit", "--angles":  # they find only what side by side has not
        found_m = [procedures.stated(output(words), name)[0] for name in ("kharkiv", "mukacheve", "ventspils")]
        assert found_m == pytest.approx([0, -36.8, -6.0], abs=0.5)
    samples = read_ephemeris(Path("first-orbit", "ephemeris.csv"))
    inside = samples.times_s < DAY_S + 82800
    errors_m = samples.fixed_m[inside] - field.truth.position_at(samples.times_s[inside])
    assert np.linalg.norm(errors_m, axis=1).max() < 50
    assert read_capture(*Path("imported").iterdir()).pps_delay_s == 0.00127


@pytest.mark.slow
def test_the_short_way_finds_calibrates_and_tracks_what_is_in_the_beam(tmp_path, monkeypatch, capsys):
    """The wide demo with three satellites and a sweep of two bands, and the guide's commands on its data."""
    monkeypatch.chdir(tmp_path)
    scenario = WideScenario.build(date(2026, 6, 10), every=60, seed=1)
    satellites = [scenario.sky.satellites[n] for n in (1, 2, 4)]
    satellites = [replace(s, carriers=[replace(s.carriers[0], frequency_hz=11541e6)]) for s in satellites]
    scenario = replace(scenario, sky=replace(scenario.sky, satellites=satellites), band_hz=(11530e6, 11574e6))
    demo.clear(Path("var"))
    assert demo.run_wide(scenario, Path("var")) == 0
    check_wide(Path("var"), capsys.readouterr().out, len(satellites))

    Path("center.toml").write_text(BEAM_TOML + stations_toml(scenario.sky.stations, None, ""))
    for line in "".join(blocks("shell")).replace("\\\n", "").splitlines():
        run(re.sub(r"\S*\*\S*", lambda word: " ".join(map(str, Path().glob(word[0]))), line))
    config = load_config(Path("center.toml"), CenterConfig)
    assert list(config.target) == ["10.0e", "13.0e", "16.0e"] and config.bands_hz(DAY_S + 86400) == (11541e6,)
    for station in PUBLISHED[1:]:
        site = config.station[station.name].at(DAY_S)
        assert abs(site.hardware_delay_m - station.hardware_delay_m) < 3 * site.delay_sigma_m < 60

    demo.clear(Path("var"))
    assert {path.name for path in Path("var").iterdir()} == {"center.toml", "lock"}


@pytest.mark.slow
def test_two_stations_give_the_swing_and_the_weak_orbit_that_the_guide_promises(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("center.toml").write_text(PLAN_TOML.partition("[station.mukacheve]")[0])
    [script] = blocks("console")
    for line in script.splitlines():
        run(line)
    found_m, true_m = (range_diffs_m(Path(name).read_text(), 10) for name in ("pair.csv", "day/truth.csv"))
    assert np.subtract(found_m, true_m) == pytest.approx([13.9] * 48, abs=4)  # Kharkiv is not calibrated
    assert np.ptp(found_m) == pytest.approx(400, abs=30)
    summary = read_summary(Path("pair"))
    assert summary.status == "degraded" and summary.sigma_m == pytest.approx(40e3, rel=0.25)


# Each command's time limit stays as it is typed, but the command also ends once the file `enough` is there.
EARLY_TIMEOUT = """
timeout() {
    command timeout "$@" &
    while kill -0 $! 2>/dev/null && [ ! -e enough ]; do sleep 0.2; done
    kill $! 2>/dev/null; wait $!
}
"""


def full_points(table):
    return [row for row in csv.DictReader(io.StringIO(table)) if int(row["count"]) >= 30]


def has_full_point(config):
    with contextlib.redirect_stdout(io.StringIO()) as out:
        center_cli.main(["export", "--config", str(config)])
    return bool(full_points(out.getvalue()))


@pytest.mark.slow
@pytest.mark.timeout(400)
def test_the_rehearsal_ends_with_normal_points(tmp_path):
    """As it is typed: by a shell, in real time. The slot and one site are not the simulator's defaults."""
    ports = f'[ftp]\nlisten = "{free_address()}"\n[metrics]\nlisten = "{free_address()}"\n'
    moved = PLAN_TOML.replace("longitude_deg = 13.0", "longitude_deg = 19.2").replace("50.0005", "52.5")
    (tmp_path / "center.toml").write_text(moved + ports)
    kharkiv = replace(PUBLISHED[1], position=Position(52.5, 36.237, 160.0))
    truth = SimulatedNetwork([PUBLISHED[0], kharkiv], DailyLoop(19.2))
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    [script] = blocks("bash")
    with ThreadPoolExecutor() as threads:
        shell = threads.submit(
            subprocess.run,
            ["bash", "-c", EARLY_TIMEOUT + script],
            cwd=tmp_path,
            env=os.environ | path,
            capture_output=True,
            text=True,
        )
        while wait([shell], timeout=2).not_done and not has_full_point(tmp_path / "center.toml"):
            pass
        (tmp_path / "enough").touch()
    done = shell.result()
    print(done.stdout, done.stderr)
    points = full_points(done.stdout)
    assert points and "Traceback" not in done.stderr
    for point in points:
        true_m = truth.true_range_diff_m("kharkiv", "mykolaiv", parse_time(point["time"]))
        # Kharkiv's delay is not calibrated yet, and both clocks wander.
        assert float(point["range_diff_m"]) - true_m == pytest.approx(13.9, abs=3)
