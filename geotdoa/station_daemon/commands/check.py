"""Try the GPS, the scope or radio, the signal, the disk and the uplink, and say what to fix.

It sets the PPS delay and records as the daemon does, keeps nothing, and sends the center one heartbeat.
With a radio it also finds a good gain, and sees that its bursts have settled. A radio that records I,Q needs
no carrier, so only its level is judged.
While the daemon runs, the devices are judged by its status. The exit status is 1 if anything needs fixing.

example:
  geotdoa-station check --config station.toml
  geotdoa-station check --config station.toml --sweep
"""

import argparse
import contextlib
import logging
import os
import shutil
from contextlib import closing
from dataclasses import dataclass, field, replace
from itertools import groupby, pairwise

from geotdoa.common.cli import positive_count, positive_number
from geotdoa.common.errors import GeotdoaError
from geotdoa.common.health import Health, explain
from geotdoa.station_daemon import data_dir
from geotdoa.station_daemon.capture.recorder import KEPT, Recorder, watch
from geotdoa.station_daemon.capture.signal_meter import CARRIER_SCORE
from geotdoa.station_daemon.clock import Clock
from geotdoa.station_daemon.commands.options import add_config, require_idle
from geotdoa.station_daemon.commands.radio_readings import decibels, good_gain_db, opened, unsettled_db
from geotdoa.station_daemon.config import StationConfig, load_station_config
from geotdoa.station_daemon.devices import DeviceError
from geotdoa.station_daemon.drivers import make_gps, make_radio, make_scope
from geotdoa.station_daemon.loop import Minute
from geotdoa.station_daemon.monitor import assess
from geotdoa.station_daemon.radio.settings import MAX_GAIN_DB
from geotdoa.station_daemon.scheduling import Planner, ScheduleKeeper
from geotdoa.station_daemon.scope.interface import Scope, await_trigger
from geotdoa.station_daemon.scope.settings import ScopeSettings
from geotdoa.station_daemon.uplink.ftp import FtpLink

log = logging.getLogger(__name__)

_SOURCES = 3, 2
_LEVELS = 4096
_ENOUGH_RECORDS = 10
_DEAD_AFTER_S = 20.0
_MOST_UNSETTLED_DB = 1.0
_PARTS = {
    "gps": ("gps_silent", "gps_unlocked", "pps_unsettled", "antenna_moved"),
    "sampler": (
        "scope_failed",
        "no_trigger",
        "extra_triggers",
        "frozen_data",
        "dropping",
        "reference_unlocked",
        "rounding_bias",
    ),
    "signal": ("dead_channel", "clipping", "low_level", "interferer", "no_carrier"),
}


@dataclass(frozen=True)
class Verdict:
    part: str
    facts: str = ""
    faults: list[str] = field(default_factory=list)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)
    parser.add_argument(
        "--seconds",
        type=positive_number,
        default=60.0,
        help="the longest to wait for good records (default: 60)",
    )
    parser.add_argument(
        "--sweep",
        action="store_true",
        help="only search for a radio's gain, or a scope's EXT trigger source and level (2 minutes)",
    )
    parser.add_argument(
        "--sweep-step", type=positive_count, default=128, metavar="CODES", help="between levels (default: 128)"
    )


def run(args: argparse.Namespace) -> int:
    config, clock = load_station_config(args.config), Clock()
    if args.sweep:
        require_idle(config)
        if config.radio:
            with opened(radio := make_radio(config.radio)):
                print(f"[radio]\ngain_db = {good_gain_db(radio, config.radio, clock):g}")
            return 0
        found = sweep(config.scope, clock, args.sweep_step)
        print(f"[scope]\ntrigger_source = {found.trigger_source}\ntrigger_level = {found.trigger_level}")
        return 0
    verdicts = _verdicts(config, clock, args.seconds)
    for verdict in verdicts:
        print(f"{verdict.part:7} {'FIX' if verdict.faults else 'ok':4} {verdict.facts}".rstrip())
        for fault in verdict.faults:
            print(f"{'':12} {fault}")
    return int(any(verdict.faults for verdict in verdicts))


def _verdicts(config: StationConfig, clock: Clock, limit_s: float) -> list[Verdict]:
    gain_db, start_db = None, 0.0
    if config.radio:
        period = Planner(config, ScheduleKeeper(config.station, config.data_dir, clock)).period()
        if period and period.has_bands:  # the config's target is then not recorded, and may be gone
            config = replace(config, target=None)
    if data_dir.is_claimed(config.data_dir):
        if (status := data_dir.read_status(config.data_dir)) is None or status.is_stale:
            raise GeotdoaError("the daemon has the devices but does not report; stop it, and check again")
        health, receiver, utc_s = status.health, "as the running daemon sees it", None
    else:
        log.info("trying the devices for up to %.0f s", limit_s)
        gps = make_gps(config, clock)
        if config.radio:
            # After a fault, the trial meets the same one and names it.
            with contextlib.suppress(DeviceError), opened(radio := make_radio(config.radio)):
                gain_db = good_gain_db(radio, config.radio, clock)
                start_db = unsettled_db(radio, clock)
        device = make_radio(config.radio) if config.radio else make_scope(config.scope, clock)
        recorder = Recorder(gps, watch(config, device, clock), clock)
        health, receiver, utc_s = try_devices(recorder, limit_s), gps.description, recorder.gps.utc_s
    return [
        *device_verdicts(health, receiver, "radio" if config.radio else "scope"),
        *gain_verdicts(config, health, gain_db),
        *settling_verdicts(start_db),
        disk_verdict(config),
        uplink_verdict(config, replace(health, time_known=bool(utc_s)), utc_s or clock.calendar_s()),
    ]


def try_devices(recorder: Recorder, limit_s: float) -> Health:
    """Record as the daemon does, but keep nothing, until the outcome is clear."""
    try:
        while not _is_clear(recorder, limit_s):
            recorder.step()
            recorder.pause()
        health = assess(recorder)
    finally:
        recorder.close()
    problems, values = dict(health.problems), dict(health.values)
    if problems.keys() <= {"timing_changed"} and not values["records_total"]:
        problems["dropping"] = "no record was kept in that time"
    if (score := recorder.meter.carrier_score or recorder.meter.score_now()) is not None:
        values["carrier_score"] = score
        if score < CARRIER_SCORE:
            problems["no_carrier"] = f"score {score:.1f}; a very weak signal needs --seconds 150"
    return replace(health, problems=problems, values=values)


def _is_clear(recorder: Recorder, limit_s: float) -> bool:
    elapsed_s = recorder.clock.now() - recorder.started_s
    if elapsed_s > limit_s or (recorder.gps.error and recorder.sampler.error):
        return True
    if elapsed_s > _DEAD_AFTER_S and (recorder.gps.current is None or recorder.sampler.error):
        return True
    has_signal = not recorder.meter.seeks_carrier or (recorder.meter.score_now() or 0) > CARRIER_SCORE
    return recorder.outcomes[KEPT] >= _ENOUGH_RECORDS and has_signal


def device_verdicts(health: Health, receiver: str, sampler: str) -> list[Verdict]:
    """`sampler` is `scope` or `radio`."""
    values = health.values
    faults = {
        part: [explain(code, health.problems[code]) for code in codes if code in health.problems]
        for part, codes in _PARTS.items()
    }
    facts = {
        "gps": ", ".join([receiver, *health.gps_alarms]),
        "sampler": f"{values.get('trigger_rate_hertz', 0):.1f} triggers a second",
        "signal": f"level {values.get('level_ratio', 0):.0%}",
    }
    if "carrier_score" in values:
        facts["signal"] += f", carrier {values['carrier_score']:.0f}"
    if "crystal_error_ratio" in values:
        facts["sampler"] += f", crystal {values['crystal_error_ratio'] * 1e6:+.2f} ppm"
    if "lnb_offset_hertz" in values:
        es_n0_db, offset_mhz = decibels(values["es_n0_ratio"]), values["lnb_offset_hertz"] / 1e6
        facts["signal"] += f", Es/N0 {es_n0_db:.1f} dB, LNB {offset_mhz:+.1f} MHz off"
    if "level_ratio" not in values:
        facts["signal"], faults["signal"] = "", [f"There are no samples to judge. Mend the {sampler} first."]
    return [Verdict(sampler if part == "sampler" else part, facts[part], faults[part]) for part in _PARTS]


def gain_verdicts(config: StationConfig, health: Health, good_db: float | None) -> list[Verdict]:
    """Empty if no gain was searched for. A gain that works is left alone, since a change moves the delay."""
    if config.radio is None or good_db is None:
        return []
    facts = f"{config.radio.gain_db:g} dB; the best is {good_db:g}"
    if {"clipping", "low_level", "dead_channel"}.isdisjoint(health.problems):
        return [Verdict("gain", facts)]
    cure = f"Write gain_db = {good_db:g} under [radio]."
    if good_db == 0:
        cure += " If it still clips, fit an attenuator before the radio."
    elif good_db == MAX_GAIN_DB:
        cure = "Even the highest gain is too low. Check that the LNB has power, and that its cable is on RX2."
    return [Verdict("gain", facts, [cure])]


def settling_verdicts(start_db: float) -> list[Verdict]:
    """Empty if the bursts have settled by the time that their records begin."""
    if abs(start_db) <= _MOST_UNSETTLED_DB:
        return []
    facts = f"the first tenth is {start_db:+.1f} dB against the last"
    cure = "The radio settles too slowly. Install UHD 4.5 or later, which holds its antenna switches still."
    return [Verdict("bursts", facts, [cure])]


def disk_verdict(config: StationConfig) -> Verdict:
    """It creates nothing, since root may be running the check."""
    folder = next(path for path in (config.data_dir, *config.data_dir.parents) if path.exists())
    free = shutil.disk_usage(folder).free
    faults = []
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        faults.append(f"{folder} is not a folder that this user can write. Change data_dir, or its owner.")
    if free < config.outbox.min_free_bytes:
        faults.append("That is under outbox.min_free_bytes, so no backlog can be kept. Free some space.")
    return Verdict("disk", f"{free / 1e9:.1f} GB free in {folder}", faults)


def uplink_verdict(config: StationConfig, health: Health, time_s: float) -> Verdict:
    """Sends a heartbeat, because a login proves nothing about the data ports."""
    try:
        link = FtpLink(config.station, config.uplink)
        try:
            link.upload(*Minute(config, config.tuning).to_file(health, time_s))
        finally:
            link.close()
    except GeotdoaError as error:
        return Verdict("uplink", faults=[str(error)])
    return Verdict("uplink", f"{config.uplink.address} took a heartbeat, TLS {config.uplink.tls}")


def sweep(settings: ScopeSettings, clock: Clock, step: int) -> ScopeSettings:
    """Find the EXT trigger's source code and level, which no document gives.

    The result is the middle of the widest band of levels that fire once a second.
    """
    bands = []
    for source in _SOURCES:
        log.info("trying trigger_source %d at %d levels", source, len(range(0, _LEVELS, step)))
        trials = [replace(settings, trigger_source=source, trigger_level=n) for n in range(0, _LEVELS, step)]
        for works, group in groupby(
            trials, key=lambda trial: _fires_each_second(make_scope(trial, clock), clock)
        ):
            if works:
                bands.append(band := list(group))
                log.info("levels %d to %d work", band[0].trigger_level, band[-1].trigger_level)
    if not bands:
        raise GeotdoaError(
            "no source and level gives one trigger a second; check that the pulse reaches EXT, "
            "then try a smaller --sweep-step"
        )
    band = max(bands, key=len)
    return replace(band[0], trigger_level=(band[0].trigger_level + band[-1].trigger_level) // 2)


def _fires_each_second(scope: Scope, clock: Clock) -> bool:
    times_s = []
    with closing(scope):
        scope.open()
        for _ in range(3):
            if not await_trigger(scope, clock, 1.2):
                return False
            times_s.append(clock.now())
            scope.read()
    return all(abs(after_s - before_s - 1) < 0.15 for before_s, after_s in pairwise(times_s))
