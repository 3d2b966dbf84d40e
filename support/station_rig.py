"""The real station on the emulators in virtual time, and a judge of its files that knows the truth."""

import numpy as np

from geotdoa.common.capture_file import read_capture
from geotdoa.common.ftransform import f_array
from geotdoa.common.health import Health
from geotdoa.common.times import parse_time
from geotdoa.common.wgs84 import Position
from geotdoa.simulator.emulators.bench import MODELS, Bench, noise
from geotdoa.simulator.emulators.world import Fault, World
from geotdoa.station_daemon.config import OutboxSettings, StationConfig
from geotdoa.station_daemon.daemon import Station

SITE = Position(50.0005, 36.2370, 160.0)
START_S = parse_time("2027-03-04T10:00:00.3Z")
NO_FLOOR = OutboxSettings(min_free_bytes=0)


def fingerprint(label):
    """Samples that belong to one second and to no other."""
    return noise(np.random.default_rng(label))


def is_true(label, row, signal=fingerprint):
    return np.corrcoef(row, f_array(signal(label)))[0, 1] > 0.5


def read_all(folder):
    return [read_capture(path) for path in sorted(folder.glob("*.zip"))]


def true_labels(captures, signal=fingerprint):
    """The labels in some captures, after holding every row against the samples of its second."""
    pairs = [pair for capture in captures for pair in zip(capture.seconds, capture.f, strict=True)]
    assert [label.iso for label, row in pairs if not is_true(label, row, signal)] == []
    labels = [label for label, _ in pairs]
    assert len(set(labels)) == len(labels)
    return labels


def make_bench(folder, *faults, model=None, start_s=START_S, signal=fingerprint, world=(), **keys):
    config = StationConfig(
        "kharkiv", "eutelsat-13b", data_dir=folder, **{"pps_delay_s": 1270e-6, "outbox": NO_FLOOR} | keys
    )
    faults = [Fault.parse(fault) if isinstance(fault, str) else fault for fault in faults]
    return Bench(config, World(start_s, faults, **dict(world)), signal, SITE, MODELS.get(model, model))


class Rig:
    """Times are seconds of the world, which begins at 0."""

    def __init__(self, bench, plan=None):
        self.bench, self.world = bench, bench.world
        self.station = Station.build(bench.config, bench.gps, bench.device, bench.clock, plan=plan)
        self.outcomes = self.station.recorder.outcomes

    def run_to(self, time_s):
        self.station.loop.run(until=lambda: self.world.now() >= time_s)
        return self

    def problems_at(self, time_s):
        return set(self.run_to(time_s).station.monitor.health().problems)

    def captures(self):
        return read_all(self.bench.config.data_dir / "outbox")

    def heartbeats(self):
        return [Health.from_json(capture.health) for capture in self.captures() if capture.is_heartbeat]

    def seconds_kept(self, until_s):
        """Run to the end, stop, check every label, and return the seconds that were kept."""
        self.run_to(until_s + 0.7).station.loop.close()
        second_of = {self.world.label(second): second for second in range(until_s + 10)}
        return {second_of[label] for label in true_labels(self.captures())}


def write_config(folder, server=None, address=None, metrics_port=None):
    """A config file that leads to no device of this machine."""
    lines = [
        'station = "kharkiv"',
        'target = "eutelsat-13b"',
        "pps_delay_s = 0.00127",
        "outbox.min_free_bytes = 0",
    ]
    lines += ['gps.port = "absent"', 'scope.usb_port = "99-9"']
    lines += [f'metrics.listen = "127.0.0.1:{metrics_port}"' if metrics_port else "metrics.enabled = false"]
    if server:
        lines += [
            "[uplink]",
            f'address = "{address or server.address}"',
            f'password_file = "{server.password_file}"',
        ]
        lines += [f'certificate_sha256 = "{server.fingerprint}"']
    (folder / "station.toml").write_text("\n".join(lines) + "\n")
    return folder / "station.toml"
