"""What the operator should know of an orbit, wherever it was noticed, and the status that follows.

A finding is worded where it is made, and shown as it stands. Code goes by its kind and its severity alone.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, NewType

from geotdoa.common.errors import InputError

Status = Literal["good", "degraded", "failed"]

# docs/orbit-fit.md says what each kind means. Scripts and alerts rely on these names.
_OfTheFit = Literal["no_orbit", "convergence", "residuals", "blunders", "sigma", "overlap", "eop", "sgp4"]
_OfTheData = Literal["input", "slot", "short_arc", "two_stations", "left_out", "next_day"]
_OfTheTiming = Literal["uncalibrated", "delay", "daily_wave", "drift", "step", "steps", "noise"]
_OfThePlaces = Literal["position", "gps_placed", "timing_changed"]
_OfTheBurns = Literal["implausible_burns", "provisional_burn", "ambiguous_burns", "planned_burn", "burn_plan"]
_OfTheForces = Literal["forces", "radiation"]
_OfTheSatellite = Literal["handover", "identity", "same_satellite", "relocation"]
Kind = Literal[_OfTheFit, _OfTheData, _OfTheTiming, _OfThePlaces, _OfTheBurns, _OfTheForces, _OfTheSatellite]

StoredKind = NewType("StoredKind", str)
"""Whatever kind a stored entry holds, since another release may have written it. No new finding has one."""

_GRAVEST_FIRST: tuple[Status, ...] = ("failed", "degraded", "good")


@dataclass(frozen=True)
class Finding:
    """Both texts are whole sentences. They reach the pages, so neither may hold a path of the center's disk."""

    severity: Status  # the best that the orbit can be with this finding
    kind: StoredKind | Kind
    text: str  # what was found
    station: str | None = None  # the one at fault
    cure: str = ""  # what to do about it; empty if nothing is to be done, and in entries up to release 0.2.0

    def __str__(self) -> str:
        return f"{self.text} {self.cure}" if self.cure else self.text


class NoOrbit(InputError):
    """No orbit can be had from these points. The finding says why, and goes into the failed entry."""

    def __init__(self, text: str, cure: str) -> None:
        super().__init__(text, cure)
        self.finding = Finding("failed", "no_orbit", text, cure=cure)

    def __str__(self) -> str:
        return str(self.finding)


def ranked(findings: Iterable[Finding]) -> tuple[Finding, ...]:
    """The gravest first."""
    return tuple(sorted(findings, key=lambda finding: _GRAVEST_FIRST.index(finding.severity)))


def status_of(findings: Iterable[Finding]) -> Status:
    return min((finding.severity for finding in findings), key=_GRAVEST_FIRST.index, default="good")
