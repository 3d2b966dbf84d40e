"""The page of one slot: its satellites together. Each plot is narrow enough for a phone."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import TYPE_CHECKING, Literal

import numpy as np
from scipy.sparse.csgraph import connected_components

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
from geotdoa.center_service.catalog.screening_file import CloseApproach, Unscreened
from geotdoa.center_service.network.targets import Target
from geotdoa.center_service.orbit.station_keeping import GroundTrack
from geotdoa.center_service.pages import plot_style
from geotdoa.center_service.pages.plot_style import FAINT, RED, SERIES, WASH
from geotdoa.center_service.pages.templating import render
from geotdoa.center_service.words import longitude
from geotdoa.common.arrays import Floats
from geotdoa.common.times import DAY_S, format_time

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

SLOT_PAGES = "[0-9]*.[0-9][0-9][EW].html"  # the pattern of their names
_STEP_S = 600.0
_URGENT_S = DAY_S  # a later gap is usual, since even fresh elements do not last the week
_AXES_IN = np.array([3.45, 2.72])
_PAIRS_DRAWN = 6
_LINEAR_LIMITS = 25  # alert distances, up to which the scale of distance is linear
_LARGEST_STRANGER = 5  # times the targets' vectors
_PAIR_COLOURS = ("#17212e", "#e07b00", "#00838f", "#ad1457", "#7a8599", "#5d4037")


@dataclass(frozen=True, eq=False)
class Slot:
    targets: Mapping[str, Target]  # as they are at the end of their data, the westernmost first
    orbits: Sequence[UncertainOrbit]  # the targets', then the outside ones
    pairs: Sequence[ScreenedPair]
    unscreened: Sequence[Unscreened]
    fresh_until_s: float  # when the first of the targets' orbits is out of date

    @property
    def longitude_deg(self) -> float:
        return next(iter(self.targets.values())).longitude_deg

    @property
    def page(self) -> str:
        return longitude(self.longitude_deg, 2).replace("° ", "") + ".html"

    @property
    def data_end_s(self) -> float:
        """The earliest end of the targets' data. From then on, something is predicted."""
        return min(orbit.data_end_s or np.inf for orbit in self.orbits[: len(self.targets)])

    @property
    def fresh_for_s(self) -> float:
        return self.fresh_until_s - self.data_end_s

    @property
    def span_s(self) -> tuple[float, float]:
        own = [orbit.path for orbit in self.orbits[: len(self.targets)]]
        return min(path.start_s for path in own), max(path.end_s for path in own)

    @property
    def screened_until_s(self) -> float:
        """Up to when every neighbour is screened, from the end of the data on."""
        gaps_s = (gap.start_s for gap in self.unscreened if gap.end_s > self.data_end_s)
        return min([self.span_s[1], *gaps_s])

    def own(self, close: Sequence[CloseApproach]) -> list[CloseApproach]:
        """The slot's approaches within its span, also those whose other orbit could not be read this time."""
        return [
            each
            for each in close
            if any(map(each.is_of, self.targets))
            if each.status != "withdrawn" and each.approach.time_s >= self.span_s[0]
        ]


def slot_pages(inputs: ScreeningInputs, orbits: Orbits, screened: Screened) -> dict[str, str]:
    """The page of each slot, and the list of them all, by their file names."""
    slots, close = list(_slots(inputs, orbits, screened)), screened.screening.close_approaches
    failures = [f"{failure.what}." for failure in screened.failures]
    failures += [f"{name} cannot be read." for name, file in orbits.files.items() if file.error]
    limit_m = inputs.settings.alert_distance_m
    pages = {slot.page: _slot_html(slot, close, limit_m, list(dict.fromkeys(failures))) for slot in slots}
    return pages | {"index.html": slots_html(slots, close)}


def _slots(inputs: ScreeningInputs, orbits: Orbits, screened: Screened) -> Iterator[Slot]:
    """Targets share a page if they have one longitude in the config, or are neighbours."""
    entries = {name: entry for name in orbits.targets if (entry := inputs.targets[name].entry)}
    targets = {name: inputs.targets[name].target.at(entry.data_end_s) for name, entry in entries.items()}
    names = sorted(targets, key=lambda name: (targets[name].longitude_deg, name))
    longitudes_deg = np.array([round(targets[name].longitude_deg % 360, 2) for name in names])
    linked = longitudes_deg[:, None] == longitudes_deg
    for pair in screened.pairs:
        if not pair.found.file:
            linked[names.index(pair.found.target), names.index(pair.found.other)] = True
    count, slot_of = connected_components(linked, directed=False)
    for number in range(count):
        members = {name: targets[name] for name, own in zip(names, slot_of, strict=True) if own == number}
        pairs = [pair for pair in screened.pairs if pair.found.target in members]
        outside = dict.fromkeys(pair.other for pair in pairs if pair.found.file)
        gaps = [gap for gap in screened.screening.unscreened if members.keys() & gap.targets]
        own_orbits = [orbits.targets[name].orbit for name in members]
        yield Slot(
            members, [*own_orbits, *outside], pairs, gaps, min(entries[n].fresh_until_s for n in members)
        )


def _slot_html(slot: Slot, close: Sequence[CloseApproach], limit_m: float, failures: Sequence[str]) -> str:
    pairs = sorted(slot.pairs, key=lambda pair: pair.closest_m)
    vectors = [orbit_vectors(orbit.path, *slot.span_s) for orbit in slot.orbits]
    with plot_style.styled():
        plots = {
            "box": _box_plot(slot),
            "distance": _distance_plot(slot, pairs[:_PAIRS_DRAWN], limit_m) if pairs else None,
            "eccentricity": _vector_plot(slot, vectors, "eccentricity"),
            "inclination": _vector_plot(slot, vectors, "inclination"),
        }
    return render(
        "slot.html",
        slot=slot,
        satellites=list(zip(slot.orbits, cycle(SERIES))),
        drawn=list(zip((pair.found for pair in pairs), _PAIR_COLOURS, strict=False)),
        pairs=[pair.found for pair in pairs],
        close=slot.own(close),
        limit_m=limit_m,
        failures=failures,
        is_incomplete=bool(failures) or slot.screened_until_s < slot.data_end_s + _URGENT_S,
        plots=plots,
    )


def slots_html(slots: Sequence[Slot], close: Sequence[CloseApproach]) -> str:
    return render("slots.html", slots=slots, close=close)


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


def _box_plot(slot: Slot) -> str:
    figure, axes = _new_plot()
    times_s = np.arange(*slot.span_s, _STEP_S)
    shown_deg = []  # the targets and their boxes; an inclined stranger would shrink them to a dot
    for orbit, colour in zip(slot.orbits, cycle(SERIES)):
        covered, degrees = orbit.path.covers(times_s), np.full((len(times_s), 2), np.nan)  # a gap gets no line
        track = GroundTrack.of(times_s[covered], orbit.path.position_at(times_s[covered]), slot.longitude_deg)
        degrees[covered] = np.column_stack([track.east_deg, track.north_deg])
        _draw_track(axes, times_s, degrees, orbit.data_end_s or slot.data_end_s, colour)
        if orbit.name in slot.targets:
            shown_deg.append(degrees)
    for middle_deg, width_deg in {(t.longitude_deg, t.box_deg) for t in slot.targets.values()}:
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
        band_km = (closest.distance_m + np.outer([-1, 1], closest.sigma_distance_m)) / 1000
        axes.fill_between(run_s, band_km[0], band_km[1], color=_PAIR_COLOURS[0], alpha=0.12, linewidth=0)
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
    slot: Slot, vectors: Sequence[OrbitVectors], kind: Literal["eccentricity", "inclination"]
) -> str:
    figure, axes = _new_plot()
    tracks = [each.eccentricity * 1e6 if kind == "eccentricity" else each.inclination_deg for each in vectors]
    fitting = fit_one_plot(tracks, len(slot.targets))
    for orbit, each, xy, fits, colour in zip(slot.orbits, vectors, tracks, fitting, cycle(SERIES)):
        if fits:
            _draw_track(axes, each.times_s, xy, orbit.data_end_s or slot.data_end_s, colour)
    axes.plot(0, 0, "+", color=FAINT, markersize=10)
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.12)
    axes.locator_params(nbins=5, steps=[1, 2, 5, 10])
    if kind == "eccentricity":
        axes.set(xlabel="e cos(Ω + ω), millionths", ylabel="e sin(Ω + ω), millionths")
    else:
        axes.set(xlabel="i cos Ω, °", ylabel="i sin Ω, °")
    return plot_style.data_uri(figure)
