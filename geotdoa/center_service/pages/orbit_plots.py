"""The report's pictures of the orbit."""

from typing import TYPE_CHECKING

import numpy as np

from geotdoa.center_service.catalog.orbit_facts import Offsets, OrbitFacts
from geotdoa.center_service.catalog.residuals import Residuals
from geotdoa.center_service.catalog.summary import Summary
from geotdoa.center_service.orbit.station_keeping import GroundTrack
from geotdoa.center_service.pages import plot_style
from geotdoa.center_service.pages.plot_style import (
    BLUE,
    FAINT,
    INK,
    LEFT_IN,
    ORANGE,
    RED,
    SOFT,
    SPAN_IN,
)
from geotdoa.center_service.words import longitude
from geotdoa.common.arrays import Floats
from geotdoa.common.times import DAY_S, to_unix

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_AHEAD_DAYS = 2, 10  # how much of the free flight is drawn, at least and at most


def box_plots(summary: Summary, rows: Residuals, facts: OrbitFacts) -> tuple[str, str]:
    """The track in its box, and longitude and latitude against time. A gap in the data gets no line."""
    box, epoch_s = facts.box, summary.epoch_s
    until_exit_s = (box.exit_s or epoch_s) - epoch_s + DAY_S / 2
    last_s = epoch_s + float(np.clip(until_exit_s, *np.multiply(_AHEAD_DAYS, DAY_S)))
    arc = facts.track.between(-np.inf, summary.data.end_s if summary.data else epoch_s)
    in_gap = rows.in_gap(arc.times_s)
    arc = GroundTrack(arc.times_s, *(np.where(in_gap, np.nan, v) for v in (arc.east_deg, arc.north_deg)))
    own = arc.between(to_unix(summary.day), to_unix(summary.day) + DAY_S) if summary.day else arc
    ahead = facts.flight.between(epoch_s, last_s)
    burns_s = np.array([burn.time_s for burn in summary.manoeuvres])
    burns = _at(facts.track, burns_s[burns_s <= facts.track.times_s[-1]])  # a plan reaches beyond the track
    leaving = _at(ahead, np.array([box.exit_s] if box.exit_s and epoch_s + 60 < box.exit_s <= last_s else []))
    layers: list[tuple[GroundTrack, str, dict[str, object]]] = [
        (ahead, "if left alone", {"color": SOFT, "linewidth": 0.8, "linestyle": (0, (3, 2)), "alpha": 0.7}),
        (arc, "rest of the arc" if summary.day else "_", {"color": "#8fb4e0"}),
        (own, "this day" if summary.day else "fitted arc", {"color": BLUE, "linewidth": 1.9}),
        (burns, "burn", {"color": ORANGE, "marker": "D", "linestyle": "", "markersize": 5.5, "mec": "white"}),
        (
            _at(ahead, np.array([epoch_s])),
            "epoch",
            {"color": INK, "marker": "o", "linestyle": "", "mec": "white"},
        ),
        (leaving, "exit", {"color": RED, "marker": "X", "linestyle": "", "markersize": 9, "mec": "white"}),
    ]
    from_above, over_time = plot_style.new_figure(3.6), plot_style.new_figure(3.6)
    plan = plot_style.add_axes(from_above, LEFT_IN, 0.28, SPAN_IN, 2.8)
    east = plot_style.add_axes(over_time, LEFT_IN, 1.85, SPAN_IN, 1.65)
    north = plot_style.add_axes(over_time, LEFT_IN, 0.28, SPAN_IN, 1.35)
    for track, label, style in layers:
        if len(track.times_s):
            plan.plot(track.east_deg, track.north_deg, label=label, **style)  # type: ignore[arg-type]
            east.plot(track.times_s, track.east_deg, **style)  # type: ignore[arg-type]
            north.plot(track.times_s, track.north_deg, **style)  # type: ignore[arg-type]
    half_deg = box.width_deg / 2
    plan.fill(*half_deg * np.array([[-1, 1, 1, -1], [-1, -1, 1, 1]]), fc="none", ec=RED, lw=1, alpha=0.6)
    for axes in (east, north):
        plot_style.time_axis(axes, arc.times_s[0], max(last_s, arc.times_s[-1]), summary)
        for edge_deg in (-half_deg, half_deg):
            axes.axhline(edge_deg, color=RED, linewidth=1, alpha=0.6)
    east.tick_params(labelbottom=False)
    _label_degrees(plan, east, north, box.slot_lon_deg, half_deg)
    from_above.legend(loc="upper right", ncols=3, borderaxespad=0, columnspacing=1.4)
    return plot_style.data_uri(from_above), plot_style.data_uri(over_time)


def _at(track: GroundTrack, times_s: Floats) -> GroundTrack:
    return GroundTrack(
        times_s, *(np.interp(times_s, track.times_s, v) for v in (track.east_deg, track.north_deg))
    )


def _label_degrees(plan: "Axes", east: "Axes", north: "Axes", slot_lon_deg: float, half_deg: float) -> None:
    plan.set_aspect("equal", adjustable="datalim")
    plan.grid(color=FAINT, alpha=0.25)
    for axis in (plan.xaxis, east.yaxis):
        axis.set_major_formatter(lambda value, _: longitude(slot_lon_deg + value, 2 if half_deg > 0.04 else 3))
    for axis in (plan.yaxis, north.yaxis):
        axis.set_major_formatter(
            lambda value, _: f"{abs(value):g}°{' N' if value > 0 else ' S' if value else ''}"
        )
    for axes in (plan, east, north):
        axes.locator_params(axis="both" if axes is plan else "y", nbins=4, steps=[1, 2, 5, 10])


def overlap_plot(summary: Summary, rows: Residuals, overlap: Offsets) -> str:
    figure = plot_style.new_figure(2.1)
    axes = plot_style.add_axes(figure, LEFT_IN, 0.28, SPAN_IN, 1.55)
    rtn_m = np.where(rows.in_gap(overlap.times_s)[:, None], np.nan, overlap.rtn_m)
    for values_m, label, colour in zip(
        rtn_m.T, ("radial", "along-track", "cross-track"), plot_style.SERIES, strict=False
    ):
        axes.plot(overlap.times_s, values_m, color=colour, label=label)
    axes.axhline(0, color=FAINT, linewidth=0.6, zorder=0)
    axes.set_ylabel("m")
    plot_style.time_axis(axes, overlap.times_s[0], overlap.times_s[-1], summary)
    figure.legend(loc="upper right", ncols=3, borderaxespad=0)
    return plot_style.data_uri(figure)
