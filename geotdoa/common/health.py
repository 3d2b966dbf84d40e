"""A station's own account of its state. It travels in each capture file, since stations sit behind NAT."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from geotdoa.common.arrays import Complexes

FORMAT = 1
_MAX_ITEMS = 32
_MAX_TEXT = 300
_CLIPPED_SHARE = 0.01

# code: what it means, and the cure
PROBLEMS = {
    "gps_silent": "The GPS receiver sends no time. Check its power, its cable and `gps.port`.",
    "gps_unlocked": "The GPS receiver has no good time. Wait for its survey, or check its antenna and sky.",
    "pps_unsettled": "The pulse is not yet confirmed. If this lasts, check `gps.parity` and the serial cable.",
    "scope_failed": "The scope or radio is missing or fails. Check its cable and firmware; cycle its power.",
    "no_trigger": "No pulse arrives. Check the PPS cable; with a scope, run `geotdoa-station check --sweep`.",
    "extra_triggers": "Edges come between the pulses. Shield the PPS cable, or change a scope's trigger level.",
    "dropping": "Many records are lost or cannot be dated. Check the serial line, USB and the PC's load.",
    "dead_channel": "I or Q is flat. Check the leads from the tuner or LNB, and that it has power.",
    "frozen_data": "The scope or radio repeats old samples. Cycle its power.",
    "clipping": "The signal is too strong. Lower `radio.gain_db`, or choose a wider `scope.range_v`.",
    "low_level": "The signal is too faint. Raise `radio.gain_db`, or choose a finer `scope.range_v`.",
    "interferer": "A steady tone sits in the signal. Look for its source near the cables; shield them.",
    "no_carrier": "The samples look like noise with no transponder. Check the dish, the LNB and the tuning.",
    "reference_unlocked": "The radio does not follow its 10 MHz. Check that cable, or `radio.clock_source`.",
    "rounding_bias": "The radio rounds each pulse alike, by up to 3 m. Unplug its 10 MHz, or replace it.",
    "disk_full": "Space is short, or files cannot be written. Free space, or mend the uplink.",
    "uplink_down": "Uploads fail. Run `geotdoa-station check`.",
    "files_refused": "The center refuses this station's files. Its `rejected/` folder says why.",
    "schedule_bad": "The center's schedule cannot be used, so the last good one stays. Upgrade the station.",
    "schedule_old": "The schedule has not been renewed for a week. Check the uplink and the center's log.",
    "cannot_tune": "The radio cannot reach a scheduled carrier. Give the station its `band_hz` at the center.",
    "config_unused": "A reload could not take up all of the config. Mend the file and reload, or restart.",
    "antenna_moved": "The GNSS antenna is not at its position. Correct `[gps]`, or survey anew; calibrate.",
    "timing_changed": "The GPS receiver or its fixed position changed in the last week. Calibrate again.",
}

# name: meaning. Names follow Prometheus's conventions; a `_total` counts from the daemon's start.
VALUES = {
    "uptime_seconds": "Time since the daemon started.",
    "gps_locked": "1 while the GPS receiver's time and pulse are good, else 0.",
    "gps_pps_error_seconds": "The GPS receiver's own estimate of its pulse's error.",
    "gps_temperature_celsius": "Temperature inside the GPS receiver.",
    "trigger_rate_hertz": "Triggers a second over the last minute; 1 is right.",
    "level_ratio": "RMS of the weaker of I and Q, as a share of full scale.",
    "clipping_ratio": "Share of samples at either end of the range.",
    "carrier_score": "How far the modulation stands out of the samples, in standard deviations of noise.",
    "es_n0_ratio": "The carrier's power density over that of the noise beside it, if a radio sees both.",
    "lnb_offset_hertz": "How far the LNB's oscillator lies above `radio.lnb_oscillator_hz`, by the carrier.",
    "crystal_error_ratio": "How much too fast the radio's crystal runs. Records are corrected for it.",
    "disk_free_bytes": "Free space on the outbox's disk.",
    "backlog_files": "Files that wait for upload.",
    "backlog_bytes": "Size of the files that wait for upload.",
    "upload_age_seconds": "Time since the last good upload, or since the start if there was none.",
    "records_total": "Records labelled and kept.",
    "records_dropped_total": "Records dropped, for any reason.",
    "recoveries_total": "Times that a device was re-armed, reopened or reset after a fault.",
    "files_uploaded_total": "Files that the center accepted.",
    "files_refused_total": "Files that the center refused for good.",
    "files_lost_total": "Files that the center never accepted, deleted to make room or never written.",
    "upload_failures_total": "Upload attempts that failed.",
}


@dataclass(frozen=True)
class Health:
    """The default is what is known of a file that carries no health.

    `problems` maps codes of PROBLEMS to the station's own words on the case. `values` holds those of VALUES
    that the station could measure. `time_known` is false in a heartbeat that the PC's clock stamped, which may
    be years off.
    """

    problems: Mapping[str, str] = field(default_factory=dict)
    values: Mapping[str, float] = field(default_factory=dict)
    gps_alarms: tuple[str, ...] = ()
    time_known: bool = True
    version: str = ""

    def to_json(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "problems": dict(self.problems),
            "values": {name: value for name, value in self.values.items() if _is_number(value)},
            "gps_alarms": list(self.gps_alarms),
            "time_known": self.time_known,
            "version": self.version,
        }

    @classmethod
    def from_json(cls, document: object) -> Self:
        """Take what is usable from any JSON value, and never raise.

        Unknown problem codes and value names are skipped, so both are safe as metric labels and names.
        Texts are cut short and hold only printable characters, but are still the sender's.
        """
        table = _table(document)
        problems, values, alarms = (
            _table(table.get("problems")),
            _table(table.get("values")),
            table.get("gps_alarms"),
        )
        return cls(
            problems={code: _text(problems[code]) for code in PROBLEMS if code in problems},
            values={name: float(values[name]) for name in VALUES if _is_number(values.get(name))},
            gps_alarms=tuple(filter(None, map(_text, alarms[:_MAX_ITEMS]))) if isinstance(alarms, list) else (),
            time_known=table.get("time_known") is not False,
            version=_text(table.get("version")),
        )


def explain(code: str, detail: str) -> str:
    """A problem in one line, with its cure."""
    return f"{code} ({detail}): {PROBLEMS[code]}"


def _table(value: object) -> Mapping[str, Any]:
    return value if isinstance(value, Mapping) else {}


def _text(value: object) -> str:
    return "".join(c if c.isprintable() else " " for c in value[:_MAX_TEXT]) if isinstance(value, str) else ""


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and abs(value) < 1e300


def clipping_health(iq: Complexes) -> dict[str, Any]:
    """A capture's `health`, which is empty unless the samples pile up at their extremes.

    It takes I,Q, because F no longer shows clipping once it is rounded to a small `k_round`.
    """
    values = np.stack([iq.real.ravel(), iq.imag.ravel()])
    highest, lowest = values.max(axis=1, keepdims=True), values.min(axis=1, keepdims=True)
    at_ends = ((values == highest) | (values == lowest)) & (highest > lowest)
    share = (np.count_nonzero(at_ends) - 4) / values.size  # each channel has two extremes in any case
    return Health({"clipping": f"{share:.1%} of the samples"}).to_json() if share > _CLIPPED_SHARE else {}
