"""What a fit finds, as plain values with no Java in them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from geotdoa.center_service.findings import Finding, Status, ranked, status_of
from geotdoa.center_service.measurements.points import NormalPoint
from geotdoa.center_service.orbit.dynamics.burn import Burn, Triple
from geotdoa.center_service.orbit.dynamics.elements import MeanElements
from geotdoa.center_service.orbit.error_budget import ErrorBudget
from geotdoa.center_service.orbit.orientation_error import OrientationError
from geotdoa.center_service.orbit.sensitivity import Sensitivity
from geotdoa.common.arrays import Bools, Floats


@dataclass(frozen=True, eq=False)
class Track:
    """The orbit at most 300 s apart, over the arc and 24 h beyond. The epoch is one of the times."""

    times_s: Floats
    fixed: Floats  # (n, 6): ITRF position in m and velocity in m/s
    inertial: Floats  # (n, 6): the same in EME2000
    covariance: Floats  # (n, 6, 6) of `inertial`


@dataclass(frozen=True, eq=False)
class Solution:
    findings: tuple[Finding, ...]
    model: Literal["numerical", "sgp4"]
    start_s: float
    end_s: float
    epoch_s: float
    track: Track
    sigma_rtn_m: Triple  # RMS over the arc
    budget: ErrorBudget
    sensitivity: Sensitivity
    burns: tuple[Burn, ...]
    radiation_m2_kg: float | None  # Cr A / m
    unmodelled_m_s: float  # the velocity that forces outside the model add in a day, 1 sigma
    points: tuple[NormalPoint, ...]
    residuals_m: Floats  # measured minus modelled, one for each point
    used: Bools  # False for a rejected point
    residual_rms_m: float  # of the points used
    biases_m: Mapping[str, float]  # each station's estimated delay beyond its configured one
    eop_end_s: float  # last time with Earth-orientation data
    orientation: OrientationError | None = None  # in neither the track's covariance, the sigma nor the budget
    mean_elements: MeanElements | None = None  # of the model "sgp4"

    @property
    def status(self) -> Status:
        return status_of(self.findings)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The findings' texts, the gravest first."""
        return tuple(finding.text for finding in ranked(self.findings))

    @property
    def suspects(self) -> tuple[str, ...]:
        """The stations that a finding blames."""
        return tuple(sorted({finding.station for finding in self.findings if finding.station}))
