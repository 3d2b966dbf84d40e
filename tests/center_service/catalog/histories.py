"""Long histories, made from the summary of the stored entry of release 0.1.0."""

import math
from dataclasses import replace
from datetime import date, timedelta
from functools import cache

import numpy as np

from geotdoa.center_service.catalog.entry_folder import checksum
from geotdoa.center_service.catalog.events_file import Event
from geotdoa.center_service.catalog.summary import read_summary, summary_json
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.formats.orbits.ephemeris import ephemeris_text
from geotdoa.center_service.formats.orbits.sampled import Samples
from geotdoa.center_service.network.targets import Target
from geotdoa.center_service.products.day import Day
from geotdoa.center_service.store.records import Attempt, Key
from geotdoa.center_service.store.writer import Store
from geotdoa.common.times import DAY_S, format_time, parse_time
from geotdoa.common.wgs84 import to_fixed
from support.catalog_entries import DAY, DAY_START_S, FIXTURE
from support.loop import update

START_S = parse_time("2016-12-30")  # a leap second ends the next day
LEAP_S = parse_time("2017-01-01")


@cache
def released():
    return read_summary(FIXTURE / str(DAY))


def summary_of(days, **box):
    """That of so many days after DAY."""
    old, later_s = released(), days * DAY_S
    box = {
        "mean_lon_deg": 13 + 0.03 * math.sin(days / 3),
        "inclination_deg": 0.02 + days % 28 / 1000,
        "exit_s": old.box.exit_s + later_s,
        "horizon_s": old.box.horizon_s + later_s,
    } | box
    return replace(
        old,
        day=DAY + timedelta(days),
        epoch_s=old.epoch_s + later_s,
        manoeuvres=(),
        box=replace(old.box, **box),
        elements=replace(old.elements, eccentricity=3e-4 + 1e-4 * math.sin(days / 58)),
        data=replace(old.data, start_s=old.data.start_s + later_s, end_s=old.data.end_s + later_s),
    )


def put(folder, summary, name=None):
    entry = folder / (name or str(summary.day))
    entry.mkdir(parents=True, exist_ok=True)
    (entry / "summary.json").write_text(summary_json(summary))
    (entry / "report.html").touch()


def burn(days, along_m_s, across_m_s=0.0, status="confirmed"):
    time_s, dv_rtn_m_s = DAY_START_S + days * DAY_S, (0.0, along_m_s, across_m_s)
    return Event(id=f"burn_{days}", kind="burn", time_s=time_s, status=status, dv_rtn_m_s=dv_rtn_m_s)


def approach(days, other, status="predicted"):
    time_s = DAY_START_S + days * DAY_S
    return Event(
        id=f"near_{days}", kind="approach", time_s=time_s, status=status, other=other, distance_m=1200.0
    )


def inclined_m(elapsed_s):
    """An orbit that swings 10 degrees north and south, and to and fro across the date line."""
    turn_rad = 7.292115e-5 * elapsed_s
    return to_fixed(10 * np.sin(turn_rad), 180 + 0.4 * np.sin(2 * turn_rad), 35_786e3)


def write_entry(folder, first_day, last_day, predicted_days=1, **fields):
    """An entry of `inclined_m`, with data from and to so many days after START_S."""
    first_s, last_s = START_S + first_day * DAY_S, START_S + last_day * DAY_S
    times_s = np.arange(first_s, last_s + predicted_days * DAY_S + 1, 300)
    triangle = "\n".join(" ".join(["0"] * row + ["1E-4" if row < 3 else "1E-12"]) for row in range(6))
    texts = {
        "ephemeris.csv": ephemeris_text(Samples(times_s, inclined_m(times_s - START_S + (times_s >= LEAP_S)))),
        "orbit.oem": "".join(
            f"{at} 42164 0 0 0 3.0747 0\nEPOCH = {at}\nCOV_REF_FRAME = EME2000\n{triangle}\nCOMMENT\n"
            for at in (format_time(time_s)[:-1] for time_s in times_s[::12])
        ),
    }
    stored = released()
    summary = replace(
        stored,
        day=date.fromisoformat(folder.name) if folder.name[0].isdigit() else None,
        manoeuvres=(),
        data=replace(stored.data, start_s=first_s, end_s=last_s),
        files={name: checksum(text.encode()) for name, text in texts.items()},
        **fields,
    )
    folder.mkdir(parents=True)
    for name, text in (texts | {"summary.json": summary_json(summary)}).items():
        (folder / name).write_text(text)
    return folder


def config_of(folder):
    """Of a center whose one target has this folder."""
    return CenterConfig(data_dir=folder.parents[1], target={folder.name: Target(13.0)})


def show(folder, unbuilt=None, outcome="lacking"):
    """Bring a target's lists and pages up to date. `unbuilt` are the reasons of days that got no entry."""
    if unbuilt:
        with Store(folder.parents[1]) as store:
            for day, reason in unbuilt.items():
                store.save_attempt(Key(Day.name, folder.name, str(day)), Attempt(outcome, reason, 0.0))
    update(config_of(folder))
