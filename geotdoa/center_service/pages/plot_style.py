"""The look that the report's plots share, and a figure as an image inside a page."""

import base64
import io
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from geotdoa.center_service.catalog.summary import Summary
from geotdoa.common.arrays import Floats
from geotdoa.common.times import DAY_S, format_time, to_unix

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

INK, SOFT, FAINT, WASH = "#17212e", "#5b6778", "#aab4c2", "#f1f5fa"
BLUE, ORANGE, RED = "#1c5fb0", "#e07b00", "#c62828"
SERIES = ("#1c5fb0", "#1b9e77", "#8e5bb5", "#c9930a", "#36a2d0", "#cc5d97", "#6f8f1f", "#8c5a3c")
WIDTH_IN = 4.7  # legible on a phone; a wider screen shows two plots side by side
LEFT_IN, SPAN_IN = 0.72, 3.8  # the same in every plot, so that their times line up

_STYLE = {
    "font.size": 9,
    "text.color": INK,
    "svg.fonttype": "none",  # the browser sets the text, in any script
    "svg.hashsalt": "geotdoa",
    "axes.edgecolor": "#c9d3e0",
    "axes.labelcolor": SOFT,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "xtick.color": SOFT,
    "ytick.color": SOFT,
    "legend.frameon": False,
    "lines.linewidth": 1.3,
}
_TICK_HOURS = (1 / 6, 0.5, 1, 2, 3, 6, 12, 24, 48, 72, 96, 168, 336, 720, 2160, 8760)


@contextmanager
def styled() -> Iterator[None]:
    """Draw inside this. Without a writable home, matplotlib uses a temporary folder, and need not say so."""
    logging.getLogger("matplotlib").setLevel(logging.ERROR)
    from matplotlib import style

    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def new_figure(height_in: float, width_in: float = WIDTH_IN) -> "Figure":
    from matplotlib.figure import Figure

    return Figure((width_in, height_in))


def add_axes(figure: "Figure", left_in: float, bottom_in: float, width_in: float, height_in: float) -> "Axes":
    """Placed by hand, in inches: automatic layout would draw everything twice."""
    across, up = figure.get_size_inches()
    return figure.add_axes((left_in / across, bottom_in / up, width_in / across, height_in / up))


def time_axis(axes: "Axes", start_s: float, end_s: float, summary: Summary, most_ticks: int = 6) -> None:
    """Unix times along x, with the entry's own day shaded and its burns marked."""
    start_s, end_s = start_s - (pad_s := max(0.008 * (end_s - start_s), 60)), end_s + pad_s
    step_s = 3600 * next(
        (h for h in _TICK_HOURS if (end_s - start_s) / 3600 / h <= most_ticks), _TICK_HOURS[-1]
    )
    ticks_s: Floats = np.arange(np.ceil(start_s / step_s) * step_s, end_s, step_s)
    axes.set_xticks(ticks_s, [format_time(t)[11:16] if t % DAY_S else format_time(t)[5:10] for t in ticks_s])
    if summary.day:
        axes.axvspan(to_unix(summary.day), to_unix(summary.day) + DAY_S, color=WASH, zorder=-2, linewidth=0)
    for burn in summary.manoeuvres:
        axes.axvline(burn.time_s, color=ORANGE, linewidth=0.8, alpha=0.6, zorder=-1)
    axes.set_xlim(start_s, end_s)


def dots(axes: "Axes", x: ArrayLike, y: ArrayLike, colour: str, label: str | None = None) -> None:
    """Thousands of points go in as a bitmap, which keeps the page small and quick."""
    many = np.size(x) > 200
    size = 2.4 if many else 6.5
    axes.plot(x, y, ".", color=colour, markersize=size, markeredgewidth=0, label=label, rasterized=many)


def data_uri(figure: "Figure") -> str:
    image = io.BytesIO()
    figure.savefig(image, format="svg", dpi=150, metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()
