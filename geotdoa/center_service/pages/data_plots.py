"""The report's pictures of the measurements. Each station has a lane, so thirty stations stay readable."""

import math
from dataclasses import replace
from itertools import chain, cycle
from typing import TYPE_CHECKING

import numpy as np

from geotdoa.center_service.catalog.residuals import Residuals
from geotdoa.center_service.catalog.summary import Summary
from geotdoa.center_service.pages import plot_style
from geotdoa.center_service.pages.plot_style import FAINT, LEFT_IN, RED, SOFT, SPAN_IN
from geotdoa.center_service.words import metres

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LANE_REACH = 0.33  # of the distance between lanes; the rest holds the name
_BAR_REACH = 0.22
_LEGEND_COLUMNS = 3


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
