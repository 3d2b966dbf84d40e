"""A receiver's real driver on its emulator, with each usable report held against the truth."""

import math
from itertools import pairwise
from typing import NamedTuple

from geotdoa.station_daemon.capture.recorder import GpsWatcher
from geotdoa.station_daemon.gps.settings import GpsSettings

_REPORT_UNTIL_S = 0.7  # docs/devices.md: a later report names no pulse


class Seen(NamedTuple):
    desk: object
    watcher: GpsWatcher
    reports: list
    good: dict  # by the world's second


def watch(bench, driver, until_s, *faults, model=None, start_s=None, world=(), **gps_keys):
    """A report is good if it and the next are usable. Its label and its corrected pulse must then be true."""
    options = {"model": model, "world": world} | ({"start_s": start_s} if start_s else {})
    desk = bench(*faults, pps_delay_s=0.0, gps=GpsSettings(driver, **gps_keys), **options)
    watcher, heard = GpsWatcher(desk.gps, desk.clock), []
    while (now := desk.world.now()) < until_s + 1.5:
        for report in watcher.poll():
            heard_s = now - (desk.world.clock.now() - report.heard_s)
            second = math.floor(heard_s)
            pulse = desk.receiver.first_edge(second - 0.01, second + 0.01)
            heard.append((report, second, pulse, heard_s - second < _REPORT_UNTIL_S))
        desk.clock.sleep(0.11)
    good = {}
    for (report, second, pulse, in_time), (after, *_) in pairwise(heard):
        if in_time and report.usable and after.usable and after.count == report.count + 1:
            assert report.label == pulse.label, (second, report)
            error_s = pulse.time_s + report.correction_s - second
            assert abs(error_s) < (11e-9 if "qerr_invalid" in report.alarms else 3e-11), (second, error_s)
            good[second] = report
    return Seen(desk, watcher, [report for report, *_ in heard], good)
