"""The sky of a survey: each satellite's bands and levels, by longitude and frequency."""

from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np

from geotdoa.center_service.pages.plot_style import FAINT, SOFT, WASH, new_figure, styled
from geotdoa.center_service.tools.survey.roll import Listed
from geotdoa.center_service.words import longitude
from geotdoa.common.capture import IQ_SAMPLE_RATE_HZ

_LEVELS_DB = -18, 6
_LABELS_ACROSS = 45  # so many upright labels fit side by side


def draw_sky(path: Path, listed: Sequence[Listed], bands_hz: Collection[float], title: str) -> None:
    """`bands_hz` are all that were correlated, so that silence shows. The path's suffix gives the format."""
    true_deg = np.unwrap([each.heard.longitude_deg for each in listed], period=360)
    west_deg, east_deg = true_deg.min() - 1, true_deg.max() + 1
    marks_deg = true_deg.copy()  # neighbours are moved apart, and a line leads to where they are
    for n in range(1, len(marks_deg)):
        marks_deg[n] = max(marks_deg[n], marks_deg[n - 1] + (east_deg - west_deg) / _LABELS_ACROSS)
    half_mhz = IQ_SAMPLE_RATE_HZ / 2e6
    with styled():
        figure = new_figure(6.5, 8)
        figure.set_layout_engine("constrained")
        axes = figure.add_subplot(xlabel="Longitude, degrees east", ylabel="Frequency, MHz")
        for hz in bands_hz:
            axes.axhspan(hz / 1e6 - half_mhz, hz / 1e6 + half_mhz, color=WASH, linewidth=0, zorder=0)
        for each, at_deg, mark_deg in zip(listed, true_deg, marks_deg, strict=True):
            heard = {s.band.frequency_hz: s.level_db for s in reversed(each.heard.sightings)}
            levels_db = {hz / 1e6: np.nan if db is None else db for hz, db in heard.items() if hz}
            axes.plot([at_deg, mark_deg, mark_deg], [0, 0.025, 1], color=FAINT, linewidth=0.7, zorder=1,
                      transform=axes.get_xaxis_transform())  # fmt: skip
            across, up, levels = [mark_deg] * len(levels_db), list(levels_db), list(levels_db.values())
            dots = axes.scatter(across, up, 42, levels, marker="s", edgecolors=SOFT, lw=0.4, plotnonfinite=True)
            dots.set_clim(*_LEVELS_DB)
        axes.set_xlim(west_deg, max(east_deg, marks_deg[-1] + 0.5))
        top = axes.secondary_xaxis("top")
        top.set_ticks(marks_deg, [_label(each) for each in listed], rotation=90, parse_math=False)
        figure.colorbar(dots, label="Level over all else in the band, dB", extend="both", aspect=35)
        figure.suptitle(title)
        figure.savefig(path, dpi=150)


def _label(each: Listed) -> str:
    name = each.target or (each.named.name if each.named else "")
    return f"{longitude(each.heard.longitude_deg, 2)}  {name[:24]}".strip()
