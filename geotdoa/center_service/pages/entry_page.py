"""`report.html`: one page, with its plots inside it. Each station has a lane, so thirty stay readable."""

import math
from dataclasses import replace
from itertools import chain, cycle
from typing import TYPE_CHECKING

import numpy as np

from geotdoa.center_service.catalog.fit_facts import Offsets, OrbitFacts, Residuals
from geotdoa.center_service.catalog.summary import Outlook, Summary
from geotdoa.center_service.orbit.error_budget import error_parts, smallest_burn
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
from geotdoa.center_service.pages.templating import DAILY_FRESH_S, render
from geotdoa.center_service.words import longitude, metres
from geotdoa.common.arrays import Floats
from geotdoa.common.times import DAY_S, to_unix

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LANE_REACH = 0.33  # of the distance between lanes; the rest holds the name
_BAR_REACH = 0.22
_LEGEND_COLUMNS = 3
_AHEAD_DAYS = 2, 10  # how much of the free flight is drawn, at least and at most


def report_html(
    summary: Summary,
    rows: Residuals,
    facts: OrbitFacts | None,
    current_fresh_s: float | None = None,
    outlook: Outlook | None = None,
) -> str:
    """A failed entry has no orbit, and shows only what helps to find the fault.

    `current_fresh_s` is given for the current entry: the age of its data from which it is out of date.
    """
    with plot_style.styled():
        plots = {"ranges": range_plot(summary, rows), "coverage": coverage_plot(summary, rows)}
        if np.isfinite(rows.residual_m).all():
            plots["residuals"] = residual_plot(summary, rows)
        if facts:
            plots["box"], plots["track"] = box_plots(summary, rows, facts)
        if facts and facts.overlap:
            plots["overlap"] = overlap_plot(summary, rows, facts.overlap)
    return render(
        "report.html",
        s=summary,
        plots=plots,
        outlook=outlook,
        is_current=current_fresh_s is not None,
        fresh_for_s=current_fresh_s or DAILY_FRESH_S,
        error_parts=error_parts(summary.error_parts_m),
        smallest_burn=smallest_burn(summary.smallest_burn_rtn_m_s) if summary.smallest_burn_rtn_m_s else "",
        reference=rows.names[0],
        tle=facts.tle.text if facts else "",
    )


# The plots of the measurements


def _colours(rows: Residuals) -> dict[str, str]:
    return dict(zip(rows.names, chain([SOFT], cycle(plot_style.SERIES)), strict=False))


def _short(name: str) -> str:
    return name if len(name) < 15 else f"{name[:8]}…{name[-5:]}"


def _label_lanes(axes: "Axes", names: list[str], reach: float) -> None:
    """Above each lane, where a name costs no width."""
    for lane, name in enumerate(names):
        axes.text(0, reach + 0.04 - lane, _short(name), transform=axes.get_yaxis_transform(), va="bottom")
    axes.set(yticks=[], ylim=(0.9 - reach - len(names), 1 - reach))
    axes.spines["left"].set_visible(False)


def range_plot(summary: Summary, rows: Residuals) -> str:
    """Each range difference against the usual reference, about its own middle. Dots cross no gap."""
    usual = (rows.reference == rows.names[0]) & rows.used
    count = len(np.unique(rows.station[usual]))
    legend_rows = math.ceil(count / _LEGEND_COLUMNS) if count <= len(plot_style.SERIES) else 0
    figure = plot_style.new_figure(2.05 + 0.21 * legend_rows)
    axes = plot_style.add_axes(figure, LEFT_IN, 0.28, SPAN_IN, 1.65)
    for name, colour in _colours(rows).items():
        if (own := (rows.station == name) & usual).any():
            about_m = rows.range_diff_m[own] - np.median(rows.range_diff_m[own])
            plot_style.dots(axes, rows.times_s[own], about_m, colour, _short(name))
    axes.yaxis.set_major_formatter(lambda m, _: f"{m / 1000:g} km" if abs(m) >= 1000 else f"{m:g} m")
    plot_style.time_axis(axes, *rows.span_s(summary.day), summary)
    if legend_rows:
        legend = figure.legend(loc="upper right", ncols=_LEGEND_COLUMNS, handlelength=1, borderaxespad=0)
        for handle in legend.legend_handles:
            handle.set(markersize=10, rasterized=False)  # type: ignore[union-attr]
    return plot_style.data_uri(figure)


def residual_plot(summary: Summary, rows: Residuals) -> str:
    """Residuals against time, and their distribution. Those off the scale are drawn at its edge."""
    names = [name for name in rows.names if (rows.station == name).any()]
    height_in = len(names) * float(np.clip(3.6 / len(names), 0.5, 0.9))
    figure = plot_style.new_figure(height_in + 0.45)
    series = plot_style.add_axes(figure, 0.2, 0.28, 3.9, height_in)
    spread = plot_style.add_axes(figure, 4.15, 0.28, 0.5, height_in)
    limit_m, colours = _round_limit(rows), _colours(rows)
    scaled = np.clip(rows.residual_m / limit_m, -1, 1) * _LANE_REACH
    for lane, name in enumerate(names):
        own, colour = rows.station == name, colours[name]
        series.axhspan(-lane - _LANE_REACH, -lane + _LANE_REACH, color=FAINT, alpha=0.1, linewidth=0)
        series.axhline(-lane, color=FAINT, linewidth=0.5, zorder=0)
        plot_style.dots(series, rows.times_s[own & rows.used], scaled[own & rows.used] - lane, colour)
        if (bad := own & ~rows.used).any():
            series.plot(rows.times_s[bad], scaled[bad] - lane, "x", color=RED, ms=4, rasterized=bad.sum() > 200)
        bins = np.linspace(-_LANE_REACH, _LANE_REACH, 32 if own.sum() > 200 else 14)
        counts = np.histogram(scaled[own & rows.used], bins)[0]
        spread.stairs(
            counts / max(counts.max(), 1), bins - lane, orientation="horizontal", fill=True, fc=colour
        )
    _label_lanes(series, names, _LANE_REACH)
    plot_style.time_axis(series, *rows.span_s(summary.day), summary)
    series.set_title(f"each band is ±{metres(limit_m)}", loc="right", color=SOFT, fontsize=9, pad=2)
    spread.set(ylim=series.get_ylim(), xlim=(0, 1.15))
    spread.set_axis_off()
    return plot_style.data_uri(figure)


def _round_limit(rows: Residuals) -> float:
    sizes_m = np.abs(rows.residual_m[rows.used] if rows.used.any() else rows.residual_m)
    wanted_m = max(float(np.nanpercentile(sizes_m, 99.7)), 0.01)
    decade_m = 10.0 ** np.floor(np.log10(wanted_m))
    return float(next(step * decade_m for step in (1, 1.5, 2, 3, 5, 10) if step * decade_m >= wanted_m))


def coverage_plot(summary: Summary, rows: Residuals) -> str:
    """Each station's share of the minutes with data: in each hour as a bar, and in all as a figure."""
    height_in = 0.38 * len(rows.names)
    figure = plot_style.new_figure(height_in + 0.32)
    axes = plot_style.add_axes(figure, LEFT_IN, 0.28, SPAN_IN, height_in)
    start_s, end_s = rows.span_s(summary.day)
    edges_s = np.append(np.arange(start_s, end_s, 3600.0), end_s)
    for lane, (name, colour) in enumerate(_colours(rows).items()):
        minutes_s, floor = rows.minutes(name), -lane - _BAR_REACH
        shares = np.histogram(minutes_s, edges_s)[0] * 60 / np.diff(edges_s)
        for heights, alpha in ((shares > 0, 0.2), (shares, 1.0)):  # the tint shows an hour with a single point
            tops = floor + 2 * _BAR_REACH * heights
            axes.stairs(tops, edges_s, baseline=floor, fill=True, fc=colour, alpha=alpha)
        share = coverage_words(len(minutes_s), round((end_s - start_s) / 60))
        place = {"transform": axes.get_yaxis_transform(), "ha": "right", "va": "bottom"}
        axes.text(1, _BAR_REACH + 0.04 - lane, share, place, color=SOFT)
    _label_lanes(axes, rows.names, _BAR_REACH)
    plot_style.time_axis(axes, start_s, end_s, replace(summary, manoeuvres=()))  # they would cross the text
    return plot_style.data_uri(figure)


def coverage_words(minutes: int, of_minutes: int) -> str:
    """Rounding makes neither all of nearly all, nor none of a few."""
    percent = 100 * minutes / of_minutes
    figure = f"{percent:.1g}" if percent < 1 else f"{min(percent, 99 if minutes < of_minutes else 100):.0f}"
    return f"{figure} %, {minutes} of {of_minutes} min"


# The plots of the orbit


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
