"""What a network can expect, in words: its accuracy, its weaknesses, and the gain from one more site."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from geotdoa.center_service.network.stations import Site
from geotdoa.center_service.tools.commissioning.covariance_analysis import OrbitAnalysis, fix_sigma_m, spread_m
from geotdoa.center_service.tools.multilateration import FEWEST_STATIONS
from geotdoa.common.arrays import Floats

_NARROW_M = 75_000.0  # a quarter of the width of the observatory's network
_NO_USE_M = 1e6


@dataclass(frozen=True, eq=False)
class ExpectedAccuracy:
    named_sites: Mapping[str, Site]  # those that see the satellite
    satellite_m: Floats
    scatter_m: float  # of a pair in one second
    arc_days: int
    frequency_hz: float | None = None

    @property
    def sites(self) -> list[Site]:
        return list(self.named_sites.values())

    @cached_property
    def _at_most(self) -> tuple[float, list[int]]:
        """The 3-D sigma that a fit states if all slow error is a daily wave, and the unchecked sites."""
        analysis = OrbitAnalysis(
            self.sites, self.satellite_m, self.scatter_m, self.arc_days, self.frequency_hz, daily_share=1
        )
        sigma_m, unchecked = analysis.with_margin()
        return float(np.linalg.norm(sigma_m)), unchecked

    def accuracy(self) -> Iterator[str]:
        if len(self.sites) >= FEWEST_STATIONS:
            for slow, what in (False, "scatter"), (True, "error, with unknown delays and clock wander"):
                sigma_m = fix_sigma_m(self.sites, self.satellite_m, self.scatter_m, slow, self.frequency_hz)
                yield f"Fix from one minute, {what}: {_spelled('XYZ', sigma_m)}"
        if len(self.sites) >= 2:
            for days in sorted({1, self.arc_days}):
                sigma_m = self._orbit_m(self.sites, days)
                yield f"Orbit from a {days}-day arc with no burn: {_spelled('RTN', sigma_m)}"
            if (most_m := self._at_most[0]) < _NO_USE_M:
                yield f"With the margin for daily waves and faults, entries state up to {most_m:.0f} m in 3-D"

    def weaknesses(self, good_sigma_m: float) -> Iterator[str]:
        if len(self.sites) < 2:
            yield "fewer than two stations see the satellite, so there is nothing to measure; add stations"
            return
        if len(self.sites) < FEWEST_STATIONS:
            yield f"weak geometry: a fix needs {FEWEST_STATIONS} stations in sight, not {len(self.sites)}"
        length_m, width_m = spread_m(self.sites, self.satellite_m)
        if width_m < _NARROW_M:
            shape, cure = (
                ("close together", "far away") if length_m < _NARROW_M else ("in a line", "to one side")
            )
            yield (
                f"weak geometry: seen from the satellite the stations stand {shape}, spread over "
                f"{length_m / 1e3:.0f} by {width_m / 1e3:.0f} km RMS; add a site {cure}"
            )
        most_m, unchecked = self._at_most
        if unchecked and len(self.sites) >= FEWEST_STATIONS:
            names = ", ".join(list(self.named_sites)[i] for i in unchecked)
            yield (
                f"the other stations can hardly check {names}: a large fault there, such as a daily swing, "
                "would move the orbit unseen; add a site near it"
            )
        if most_m > good_sigma_m:
            is_sure = np.linalg.norm(self._orbit_m(self.sites, self.arc_days)) > good_sigma_m
            yield (
                f"orbits {'will' if is_sure else 'may'} be published as degraded, with an error above "
                f"{good_sigma_m:g} m; widen the network or calibrate it"
            )

    def gains(self, candidates: Mapping[str, Site]) -> Iterator[str]:
        """What each candidate would bring, if it alone were added."""
        for name, candidate in candidates.items() if self.sites else ():
            sites = [*self.sites, candidate]
            after_m = self._orbit_m(sites, self.arc_days)
            text = f"With {name}, orbit from a {self.arc_days}-day arc: {_spelled('RTN', after_m)}"
            if len(self.sites) >= 2:
                ratio = np.linalg.norm(after_m) / np.linalg.norm(self._orbit_m(self.sites, self.arc_days))
                text += f" ({100 * (1 - ratio):.0f} % less in 3-D)"
            yield text
            if len(sites) >= FEWEST_STATIONS:
                sigma_m = fix_sigma_m(sites, self.satellite_m, self.scatter_m)
                yield f"With {name}, fix from one minute, scatter: {_spelled('XYZ', sigma_m)}"

    def _orbit_m(self, sites: Sequence[Site], days: int) -> Floats:
        return OrbitAnalysis(sites, self.satellite_m, self.scatter_m, days, self.frequency_hz).sigma_m


def _spelled(axes: str, sigmas_m: Floats) -> str:
    return ", ".join(
        f"{axis} {sigma_m:.{int(sigma_m < 10)}f} m" if sigma_m < _NO_USE_M else f"{axis} unknown"
        for axis, sigma_m in zip(axes, sigmas_m, strict=True)
    )
