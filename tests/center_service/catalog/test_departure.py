"""The look for a departure, on real clocks. The prediction is the true orbit, but for what each test adds."""

from dataclasses import replace
from datetime import UTC, datetime
from types import SimpleNamespace

import numpy as np
import pytest

from geotdoa.center_service.catalog.departure import CONTEXT_S, find_departure
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.network.stations import Change
from geotdoa.center_service.products.fitting.entry import bare_entry
from geotdoa.center_service.products.fitting.setup import Setup
from geotdoa.simulator.measurements import MINUTE_NOISE_M, configured, normal_points
from geotdoa.simulator.network import PUBLISHED
from support.orbit_cases import HOUR_S, SLOT, START_S, burn, truth
from support.random_networks import points_from, real_clocks, repeated_daily
from support.replay import Fitted

pytestmark = pytest.mark.usefixtures("shared_data")
DUAL, SINGLE = "dual-frequency-2025-10-17", "single-frequency-2025-10-17"


def look(hour, burns=(), step=None, count=5, clocks=DUAL, edit=lambda stations: stations):
    """40 minutes after data that end at `hour`. `step` is a station's index and its metres, 10 minutes in."""
    end_s, day_m, places = START_S + hour * HOUR_S, real_clocks(clocks), PUBLISHED[:count]
    times_s = np.arange(end_s - CONTEXT_S, end_s + 2400, 60) + 30
    errors_m = repeated_daily(day_m[:, :count], times_s) + np.arange(count)
    errors_m += np.random.default_rng(hour).normal(0, MINUTE_NOISE_M, errors_m.shape)
    if step:
        errors_m[times_s > end_s + 600, step[0]] += step[1]
    positions = {station.name: station.position for station in places}
    points = points_from(truth(*burns).position_at, times_s, positions, errors_m, MINUTE_NOISE_M * 2**0.5)
    summary = SimpleNamespace(data=SimpleNamespace(start_s=START_S, end_s=end_s, stations={}))
    orbit = SimpleNamespace(position_at=truth().position_at, start_s=START_S, end_s=np.inf)
    stations = configured(places, wander_m=float(np.sqrt(np.var(day_m, axis=1, ddof=1).mean())))
    return find_departure(summary, orbit, None, points, edit(stations), SLOT)


@pytest.mark.parametrize("clocks", [DUAL, SINGLE, "dual-frequency-2021-01-01", "single-frequency-2021-01-01"])
def test_a_day_of_real_clocks_is_no_departure(clocks):
    assert [look(hour, clocks=clocks) for hour in range(5, 29, 2)] == [None] * 12


@pytest.mark.parametrize("count", [3, 5])
@pytest.mark.parametrize("size_m", [3, -300])
def test_a_step_is_laid_to_its_station_and_the_references_too(count, size_m):
    found = [look(7, step=(index, size_m), count=count) for index in range(count)]
    assert [(each.cause, each.station) for each in found] == [("station", s.name) for s in PUBLISHED[:count]]


@pytest.mark.parametrize("step", [None, (0, 20)])
@pytest.mark.parametrize("dv_m_s", [{"t": 0.05}, {"n": -0.1}])
def test_a_burn_is_laid_to_the_satellite_even_beside_a_step(dv_m_s, step):
    found = look(7, [burn(7.1, **dv_m_s)], step)
    assert found.cause == "satellite" and abs(found.since_s - burn(7.1).time_s) < 600


def test_a_dated_change_is_no_news():
    name, change = PUBLISHED[1].name, Change(since=datetime.fromtimestamp(START_S + 7 * HOUR_S + 600, UTC))
    assert not look(7, step=(1, 20), edit=lambda s: {**s, name: replace(s[name], change=(change,))})


@pytest.mark.slow
@pytest.mark.parametrize("arc_hours", [6.1, 12])
def test_after_a_short_arc_and_an_outage_only_a_burn_is_a_departure(tmp_path, arc_hours):
    config = CenterConfig(target={"sat": SLOT}, station=configured(wander_m=0.2), data_dir=tmp_path)
    arc_s, later_s = START_S + np.r_[: arc_hours * HOUR_S : 60], START_S + (arc_hours + 16) * HOUR_S
    times_s = np.concatenate([arc_s, later_s + np.r_[:900:60]]) + 30
    quiet, burned = (
        normal_points(truth(*burns).position_at, times_s, wander_m=0.2) for burns in ([], [burn(14, t=0.1)])
    )
    entry = Fitted(*bare_entry(Setup.of(config, "sat"), [p for p in quiet if p.time_s < later_s], None))

    def departure(points, quiet_end):
        recent = [point for point in points if point.time_s >= arc_s[-1] - CONTEXT_S]
        return find_departure(entry.summary, entry.orbit, quiet_end, recent, config.station, SLOT)

    assert departure(quiet, None)  # so the prediction is far off, though within its error
    assert not departure(quiet, entry.quiet_end)
    assert departure(burned, entry.quiet_end).cause == "satellite"
