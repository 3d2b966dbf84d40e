"""What a network can expect: its accuracy, its weaknesses, and the gain from one more site.

The errors come from a linear covariance analysis, which needs no data and no Java.

A move x of the satellite lengthens a site's path by s^T x, where s is its line of sight. With such rows J put
at unit noise, and prior sigmas on the diagonal of S, least squares has the covariance (J^T J + S^-2)^-1.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import get_args

import numpy as np

from geotdoa.center_service.network.stations import Site
from geotdoa.center_service.orbit.dynamics.hill import modes_rtn, ring_axes
from geotdoa.center_service.orbit.estimation.hidden_faults import PartRows, margin, unchecked_stations
from geotdoa.center_service.orbit.model import timing
from geotdoa.center_service.orbit.model.timing import TimingError
from geotdoa.center_service.tools.multilateration import FEWEST_STATIONS
from geotdoa.common.arrays import Floats, Ints
from geotdoa.common.times import DAY_S

_STEPS = 144  # of an arc; each stands for the minutes around it
_UNKNOWN_M = 1e8  # a prior that only keeps the equations solvable

_NARROW_M = 75_000.0  # a quarter of the width of the observatory's network
_NO_USE_M = 1e6


def sight_lines(sites: Sequence[Site], satellite_m: Floats) -> Floats:
    """Unit vectors (n, 3) from sites, which all have a position, to the satellite."""
    sight_m = satellite_m - np.array([site.position.fixed_m for site in sites if site.position])
    return np.asarray(sight_m / np.linalg.norm(sight_m, axis=1, keepdims=True))


def spread_m(sites: Sequence[Site], satellite_m: Floats) -> Floats:
    """The network's RMS length and width, as the satellite sees it."""
    sights = sight_lines(sites, satellite_m)
    _, across, along = np.linalg.eigvalsh(np.cov(sights.T, bias=True))  # the least is along the sight lines
    return np.asarray(np.sqrt(np.abs([along, across])) * np.linalg.norm(satellite_m))


def fix_sigma_m(
    sites: Sequence[Site],
    satellite_m: Floats,
    scatter_m: float,
    slow: bool = False,
    frequency_hz: float | None = None,
) -> Floats:
    """X, Y, Z errors of one minute's fix from four sites or more. `scatter_m` is that of a pair in one second.

    With `slow` it holds the rest of the timing error too, which does not show as scatter.
    """
    variances_m2 = np.full(len(sites), _white_variance_m2(scatter_m, mean_of_s=60))
    if slow:
        variances_m2 += [TimingError.of(site, satellite_m, frequency_hz).total_m ** 2 for site in sites]
    rows = _whitened(sight_lines(sites, satellite_m), variances_m2)
    return np.asarray(np.linalg.norm(_covariance_root(rows, np.full(3, _UNKNOWN_M)), axis=1))


class OrbitAnalysis:
    """The errors of an arc with no burn and no gap, from two sites or more.

    The unknowns are the size of each of the orbit's modes, and then in their sigmas each site's delay, and each
    site's smooth terms. `daily_share` is the part of the slow error that is a daily wave.
    """

    def __init__(
        self,
        sites: Sequence[Site],
        satellite_m: Floats,
        scatter_m: float,
        arc_days: float,
        frequency_hz: float | None = None,
        daily_share: float = timing.DAILY_SHARE,
    ) -> None:
        errors = [TimingError.of(site, satellite_m, frequency_hz) for site in sites]
        slow_m, count = np.array([error.slow_m for error in errors]), len(sites)
        step_s = arc_days * DAY_S / _STEPS
        times_s = step_s * np.arange(_STEPS)

        modes = modes_rtn(times_s)
        mode_count = modes.shape[2]
        by_modes = sight_lines(sites, satellite_m) @ ring_axes(satellite_m).T @ modes
        by_delays = np.broadcast_to(np.diag([error.constant_m for error in errors]), (_STEPS, count, count))
        shapes = timing.smooth_shapes(times_s, times_s.mean()) * timing.SMOOTH_SIGMAS
        shapes[:, timing.smooth_part("daily", 1)[0]] *= np.sqrt(daily_share / timing.DAILY_SHARE)
        by_smooth = np.einsum("tk,sr->tsrk", shapes, np.diag(slow_m)).reshape(_STEPS, count, -1)
        design = np.concatenate([by_modes, by_delays, by_smooth], axis=2)  # (times, sites, unknowns)
        prior_sigmas = np.concatenate([np.full(mode_count, _UNKNOWN_M), np.ones(design.shape[2] - mode_count)])

        # On the eigenvectors of the wander's covariance in time, all errors are independent: white noise stays
        # white, and the wander's variance is multiplied by the eigenvalue.
        strengths, waves = np.linalg.eigh(timing.WANDER_SHARE * timing.wander_correlation(times_s))
        variances_m2 = _white_variance_m2(scatter_m, mean_of_s=step_s) + np.outer(strengths, slow_m**2)
        rows = _whitened(np.tensordot(waves.T, design, axes=1), variances_m2).reshape(-1, len(prior_sigmas))
        root = _covariance_root(rows, prior_sigmas)
        self._errors_m = modes @ root[:mode_count]  # (times, 3, independent errors)
        self._delays_root, self._smooth_root = np.split(root[mode_count:], [count])

    @property
    def sigma_m(self) -> Floats:
        """R, T and N, RMS over the arc, while every station is as the config states."""
        return _rms_m([self._errors_m])

    def with_margin(self) -> tuple[Floats, list[int]]:
        """The same with the fit's margin for faults, and the sites at which a large fault could hide."""

        def rows(root: Floats, station: Ints) -> PartRows:
            return PartRows(root, values=np.zeros(len(root)), stated=np.ones(len(root)), station=station)

        count = len(self._delays_root)
        parts: dict[timing.Part, PartRows] = {"constant": rows(self._delays_root, np.arange(count))}
        for part in get_args(timing.Part)[1:]:
            places, station = timing.smooth_part(part, count)
            parts[part] = rows(self._smooth_root[places], station)
        total_m2 = float(self.sigma_m @ self.sigma_m)
        hypotheses, roots = margin(parts, self._errors_m, np.full(_STEPS, 1 / _STEPS), total_m2)
        return _rms_m([self._errors_m, *roots]), unchecked_stations(hypotheses)


def _rms_m(roots: Sequence[Floats]) -> Floats:
    return np.asarray(np.sqrt((np.concatenate(roots, axis=2) ** 2).sum(axis=2).mean(axis=0)))


def _white_variance_m2(scatter_m: float, mean_of_s: float) -> float:
    """Of one site, which has half of a pair's, in a mean of one record a second."""
    return scatter_m**2 / 2 / mean_of_s


def _whitened(design: Floats, variances_m2: Floats) -> Floats:
    """Rows (..., sites, unknowns) of unit noise, less what all sites share, which no difference can see."""
    weights = 1 / variances_m2[..., None]
    shared = (weights * design).sum(axis=-2, keepdims=True) / weights.sum(axis=-2, keepdims=True)
    return np.asarray(np.sqrt(weights) * (design - shared))


def _covariance_root(rows: Floats, prior_sigmas: Floats) -> Floats:
    """A matrix that, times its transpose, is the covariance of the unknowns: R^-1 of [J; S^-1] = Q R."""
    return np.linalg.inv(np.linalg.qr(np.vstack([rows, np.diag(1 / prior_sigmas)]), mode="r"))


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
    def _largest_stated(self) -> tuple[float, list[int]]:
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
                yield f"Fix from one minute, {what}: {spelled('XYZ', sigma_m)}"
        if len(self.sites) >= 2:
            for days in sorted({1, self.arc_days}):
                sigma_m = self._orbit_m(self.sites, days)
                yield f"Orbit from a {days}-day arc with no burn: {spelled('RTN', sigma_m)}"
            if (most_m := self._largest_stated[0]) < _NO_USE_M:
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
        most_m, unchecked = self._largest_stated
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
            text = f"With {name}, orbit from a {self.arc_days}-day arc: {spelled('RTN', after_m)}"
            if len(self.sites) >= 2:
                ratio = np.linalg.norm(after_m) / np.linalg.norm(self._orbit_m(self.sites, self.arc_days))
                text += f" ({100 * (1 - ratio):.0f} % less in 3-D)"
            yield text
            if len(sites) >= FEWEST_STATIONS:
                sigma_m = fix_sigma_m(sites, self.satellite_m, self.scatter_m)
                yield f"With {name}, fix from one minute, scatter: {spelled('XYZ', sigma_m)}"

    def _orbit_m(self, sites: Sequence[Site], days: int) -> Floats:
        return OrbitAnalysis(sites, self.satellite_m, self.scatter_m, days, self.frequency_hz).sigma_m


def spelled(axes: str, sigmas_m: Floats) -> str:
    return ", ".join(
        f"{axis} {sigma_m:.{int(sigma_m < 10)}f} m" if sigma_m < _NO_USE_M else f"{axis} unknown"
        for axis, sigma_m in zip(axes, sigmas_m, strict=True)
    )
