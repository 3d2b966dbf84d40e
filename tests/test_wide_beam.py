"""Daemons on emulated radios, through SoapySDR and FTPS, to the service's points of several satellites."""

import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.ingest.tls import certificate_files, fingerprint
from geotdoa.center_service.runner.service import Service
from geotdoa.center_service.store.folders import schedule_path
from geotdoa.common.config import load_config
from geotdoa.simulator.crowded_sky import BANDS_HZ, crowded_satellites
from geotdoa.simulator.sky import Sky
from support import scenes, soapy
from support.center import raw_points, wait_for
from support.radio_network import STATIONS
from tests.conftest import lacking

SKY = Sky(crowded_satellites(), STATIONS)  # as `geotdoa-sim station` hears it
HEARD = "sat-3", "sat-4", "sat-5"  # at 13, 13.1 and 16 E
CENTER = """
[ftp]
listen = "127.0.0.1:0"
[metrics]
listen = "127.0.0.1:0"
[pipeline]
workers = 1
quiet_s = 0.5
scan_s = 0.5
[current]
fit = false
"""
# It names a band in which there is nothing, and no delay. The schedule must bring both.
STATION = """
station = "{name}"
data_dir = "{name}"
outbox.min_free_bytes = 0
metrics.enabled = false
gps.driver = "ublox"
[radio]
frequency_hz = 10843e6
lnb_oscillator_hz = 9750e6
[uplink]
address = "{address}"
password_file = "{name}.secret"
certificate_sha256 = "{pin}"
"""


@pytest.mark.slow
def test_real_daemons_give_points_of_three_satellites_in_one_band(tmp_path):
    if not soapy.is_available():
        lacking(soapy.NEEDS)
    (tmp_path / "center.toml").write_text(SKY.center_toml(BANDS_HZ[:1], secrets_dir=".") + CENTER)
    for station in STATIONS:
        (tmp_path / f"{station.name}.secret").write_text(f"the password of {station.name}")
    center = load_config(tmp_path / "center.toml", CenterConfig)
    start_s = time.time() // 60 * 60 - 50  # the daemons' clocks then run less than two minutes ahead
    with Service(center) as service:
        pin = fingerprint(certificate_files(center)[0])
        for name in center.station:
            wait_for(schedule_path(center.data_dir, name).exists)
            config = tmp_path / f"{name}.toml"
            config.write_text(STATION.format(name=name, address=service.ftp_address, pin=pin))
            command = ["tests.simulator.fast_station", str(start_s), "175", "--config", config]
            subprocess.run(
                [sys.executable, "-m", *command], cwd=Path(__file__).parents[1], check=True, timeout=300
            )
        wait_for(service.is_idle)
    for target in HEARD:
        network = SKY.network(target)
        points = scenes.calibrated(network, raw_points(center, target))
        whole = [point for point in points if point.time_s > start_s + 50]
        assert [(point.station, point.count) for point in whole] == [("kharkiv", 6), ("ventspils", 6)] * 2
        assert np.abs(scenes.errors_m(network, whole)).max() < 3  # their clocks wander by 0.3 m each
