"""The plots of each slot, which need the orbits and so are drawn with the screening. Each fits a phone."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import TYPE_CHECKING, Literal

import numpy as np

from geotdoa.center_service.approaches.history import ScreenedPair
from geotdoa.center_service.approaches.neighbours import Orbits, ScreeningInputs
from geotdoa.center_service.approaches.screening import Screened
from geotdoa.center_service.approaches.separation import (
    OrbitVectors,
    common_runs,
    distance_m,
    orbit_vectors,
    separation,
)
from geotdoa.center_service.approaches.uncertain_orbit import UncertainOrbit
from geotdoa.center_service.catalog.screening_file import Slot
from geotdoa.center_service.network.targets import Target
from geotdoa.center_service.orbit.station_keeping import GroundTrack
from geotdoa.center_service.pages import plot_style
from geotdoa.center_service.pages.plot_style import FAINT, RED, SERIES, WASH
from geotdoa.center_service.pages.slot_page import Plots
from geotdoa.center_service.words import longitude
from geotdoa.common.arrays import Floats
from geotdoa.common.times import DAY_S, format_time

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_STEP_S = 600.0
_AXES_IN = np.array([3.45, 2.72])
_PAIRS_DRAWN = 6
_LINEAR_LIMITS = 25  # alert distances, up to which the scale of distance is linear
_LARGEST_STRANGER = 5  # times the targets' vectors
_PAIR_COLOURS = ("#17212e", "#e07b00", "#00838f", "#ad1457", "#7a8599", "#5d4037")


@dataclass(frozen=True, eq=False)
class _Drawn:
    slot: Slot
    targets: Mapping[str, Target]  # as they are at the end of their data
    orbits: Sequence[UncertainOrbit]  # the targets', then the outside ones


def slot_plots(inputs: ScreeningInputs, orbits: Orbits, screened: Screened) -> dict[str, Plots]:
    """By the name of each slot's page."""
    return {slot.page: _plots(slot, inputs, orbits, screened.pairs) for slot in screened.screening.slots}


def _plots(slot: Slot, inputs: ScreeningInputs, orbits: Orbits, pairs: Sequence[ScreenedPair]) -> Plots:
    pairs = [pair for pair in pairs if pair.found.target in slot.names]
    own, outside = [orbits.targets[name].orbit for name in slot.names], (p.other for p in pairs if p.found.file)
    targets = {one.name: inputs.targets[one.name].target.at(one.data_end_s or orbits.now_s) for one in own}
    drawn = _Drawn(slot, targets, [*own, *dict.fromkeys(outside)])
    closest = sorted(pairs, key=lambda pair: pair.closest_m)[:_PAIRS_DRAWN]
    vectors = [orbit_vectors(orbit.path, *slot.span_s) for orbit in drawn.orbits]
    with plot_style.styled():
        return Plots(
            box=_box_plot(drawn),
            distance=_distance_plot(slot, closest, inputs.settings.alert_distance_m) if closest else "",
            eccentricity=_vector_plot(drawn, vectors, "eccentricity"),
            inclination=_vector_plot(drawn, vectors, "inclination"),
            legend=[
                (p.one.name, p.other.name, colour) for p, colour in zip(closest, _PAIR_COLOURS, strict=False)
            ],
        )


def _new_plot() -> tuple["Figure", "Axes"]:
    figure = plot_style.new_figure(3.3, 4.3)
    axes = plot_style.add_axes(figure, 0.68, 0.48, *_AXES_IN)
    axes.grid(color=FAINT, alpha=0.25)
    return figure, axes


def _draw_track(axes: "Axes", times_s: Floats, xy: Floats, data_end_s: float, colour: str) -> None:
    """Bold over the data and thin beyond, with a dot between."""
    if np.isfinite(xy).any():
        axes.plot(*xy.T, color=colour, linewidth=0.7, alpha=0.6)
        axes.plot(*xy[times_s <= data_end_s].T, color=colour, linewidth=1.7)
        axes.plot(*xy[np.argmin(abs(times_s - data_end_s))], "o", color=colour, markeredgecolor="white")


def _box_plot(drawn: _Drawn) -> str:
    (figure, axes), slot = _new_plot(), drawn.slot
    times_s = np.arange(*slot.span_s, _STEP_S)
    shown_deg = []  # the targets and their boxes; an inclined stranger would shrink them to a dot
    for orbit, colour in zip(drawn.orbits, cycle(SERIES)):
        covered, degrees = orbit.path.covers(times_s), np.full((len(times_s), 2), np.nan)  # a gap gets no line
        track = GroundTrack.of(times_s[covered], orbit.path.position_at(times_s[covered]), slot.longitude_deg)
        degrees[covered] = np.column_stack([track.east_deg, track.north_deg])
        _draw_track(axes, times_s, degrees, orbit.data_end_s or slot.data_end_s, colour)
        if orbit.name in drawn.targets:
            shown_deg.append(degrees)
    for middle_deg, width_deg in {(t.longitude_deg, t.box_deg) for t in drawn.targets.values()}:
        east_deg, north_deg = width_deg / 2 * np.array([[-1, 1, 1, -1], [-1, -1, 1, 1]])
        east_deg += (middle_deg - slot.longitude_deg + 180) % 360 - 180
        axes.fill(east_deg, north_deg, fc="none", ec=RED, lw=1, alpha=0.6)
        shown_deg.append(np.column_stack([east_deg, north_deg]))
    low_deg, high_deg = np.nanmin(np.vstack(shown_deg), axis=0), np.nanmax(np.vstack(shown_deg), axis=0)
    half_deg = 0.6 * max((high_deg - low_deg) / _AXES_IN) * _AXES_IN
    x_limits, y_limits = (low_deg + high_deg)[:, None] / 2 + np.outer(half_deg, [-1, 1])
    axes.set(xlim=tuple(x_limits), ylim=tuple(y_limits))
    axes.locator_params(nbins=4, steps=[1, 2, 5, 10])
    axes.xaxis.set_major_formatter(lambda value, _: longitude(slot.longitude_deg + value, 2))
    axes.set(xlabel="longitude", ylabel="latitude, °")
    return plot_style.data_uri(figure)


def _distance_plot(slot: Slot, pairs: Sequence[ScreenedPair], limit_m: float) -> str:
    figure, axes = _new_plot()
    for pair, colour in zip(pairs, _PAIR_COLOURS, strict=False):
        minima_s = np.array([approach.time_s for approach in pair.found.approaches])
        for run_s in common_runs(pair.one.path, pair.other.path, _STEP_S):
            times_s = np.union1d(run_s, minima_s[(minima_s > run_s[0]) & (minima_s < run_s[-1])])
            apart_km = distance_m(pair.one.path, pair.other.path, times_s) / 1000
            axes.plot(times_s, apart_km, color=colour, linewidth=1.1)
    axes.axhline(limit_m / 1000, color=RED, linewidth=1, linestyle=(0, (3, 2)))
    start_s, end_s = min(p.found.start_s for p in pairs), max(p.found.end_s for p in pairs)
    top_km = axes.get_ylim()[1] * 1.1
    if limit_m and top_km > _LINEAR_LIMITS * limit_m / 1000:  # a far one must not flatten the near ones
        axes.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(limit_m / 1000)))
        axes.yaxis.set_major_formatter("{x:g}")
    axes.set(xlim=(start_s, end_s), ylim=(0, top_km), xlabel="UTC", ylabel="km")
    for run_s in common_runs(pairs[0].one.path, pairs[0].other.path, 3 * _STEP_S):
        closest = separation(pairs[0].one, pairs[0].other, run_s)
        for covariance, alpha in ((closest.with_habits, 0.08), (closest.no_burn, 0.25)):
            low_km, high_km = (
                closest.distance_m + np.outer([-1, 1], closest.sigmas_m(covariance)[:, 0])
            ) / 1000
            axes.fill_between(run_s, low_km, high_km, color=_PAIR_COLOURS[0], alpha=alpha, linewidth=0)
    axes.axvspan(start_s, slot.data_end_s, color=WASH, zorder=-2, linewidth=0)
    step_s = DAY_S * np.ceil((end_s - start_s) / DAY_S / 5) if end_s - start_s > 1.5 * DAY_S else DAY_S / 4
    ticks_s = np.arange(np.ceil(start_s / step_s) * step_s, end_s, step_s)
    axes.set_xticks(ticks_s, [format_time(t)[11:16] if t % DAY_S else format_time(t)[5:10] for t in ticks_s])
    return plot_style.data_uri(figure)


def fit_one_plot(tracks: Sequence[Floats], targets: int) -> list[bool]:
    """The first tracks are the targets'. A stranger's that is far larger would shrink them to a dot."""
    sizes = [float(abs(xy).max(initial=0.0)) for xy in tracks]
    return [size <= _LARGEST_STRANGER * max(sizes[:targets]) for size in sizes]


def _vector_plot(
    drawn: _Drawn, vectors: Sequence[OrbitVectors], kind: Literal["eccentricity", "inclination"]
) -> str:
    figure, axes = _new_plot()
    tracks = [each.eccentricity * 1e6 if kind == "eccentricity" else each.inclination_deg for each in vectors]
    fitting = fit_one_plot(tracks, len(drawn.targets))
    for orbit, each, xy, fits, colour in zip(drawn.orbits, vectors, tracks, fitting, cycle(SERIES)):
        if fits:
            _draw_track(axes, each.times_s, xy, orbit.data_end_s or drawn.slot.data_end_s, colour)
    axes.plot(0, 0, "+", color=FAINT, markersize=10)
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.12)
    axes.locator_params(nbins=5, steps=[1, 2, 5, 10])
    if kind == "eccentricity":
        axes.set(xlabel="e cos(Ω + ω), millionths", ylabel="e sin(Ω + ω), millionths")
    else:
        axes.set(xlabel="i cos Ω, °", ylabel="i sin Ω, °")
    return plot_style.data_uri(figure)
