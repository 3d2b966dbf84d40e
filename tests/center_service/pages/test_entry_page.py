from dataclasses import replace
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest

from geotdoa.center_service.catalog.fit_facts import Residuals
from geotdoa.center_service.catalog.headline import verdict
from geotdoa.center_service.catalog.summary import Manoeuvre
from geotdoa.center_service.measurements.points import NormalPoint
from geotdoa.center_service.orbit.station_keeping import GroundTrack
from geotdoa.center_service.pages import plot_style
from geotdoa.center_service.pages.entry_page import box_plots, coverage_plot, coverage_words, range_plot
from geotdoa.common.times import DAY_S
from support.catalog_entries import DAY_START_S
from tests.center_service.catalog.histories import released, summary_of


def rows_at(minutes):
    points = [NormalPoint(DAY_START_S + 60 * m + 30, "kyiv", "rivne", float(m), 1.0, 60) for m in minutes]
    return Residuals.of(points, None)


def drawn(plot, rows):
    with plot_style.styled(), mock.patch.object(plot_style, "data_uri", lambda figure: figure):
        return plot(released(), rows).axes[0]


@pytest.mark.parametrize("minutes", [range(0, 1440, 6), range(600, 840)])
def test_coverage_is_the_share_of_the_days_minutes(minutes):
    texts = [text.get_text() for text in drawn(coverage_plot, rows_at(minutes)).texts]
    assert texts.count("17 %, 240 of 1440 min") == 2


def test_coverage_is_not_rounded_to_all_or_nothing():
    assert [coverage_words(n, 1440).split()[0] for n in (1, 1439, 1440)] == ["0.07", "99", "100"]


def test_a_gap_is_a_pause_beyond_the_usual_and_gets_no_line():
    rows = rows_at([*range(0, 480, 120), *range(960, 1440, 120)])
    hours = np.array([-1, 1, 5, 7, 15, 17, 30])
    assert hours[rows.in_gap(DAY_START_S + 3600 * hours)].tolist() == [7, 15]
    lines = [line for line in drawn(range_plot, rows).lines if len(line.get_xdata()) > 2]
    assert lines and all(line.get_linestyle() == "None" for line in lines)


def test_the_track_is_broken_at_a_gap_and_marks_no_burn_beyond_its_end():
    times_s = DAY_START_S + 3600 * np.arange(49.0)
    track = GroundTrack(times_s, np.zeros(49), np.zeros(49))
    burns = tuple(Manoeuvre(time_s=DAY_START_S + days * DAY_S, dv_rtn_m_s=(0, 0.1, 0)) for days in (0.1, 4))
    summary, facts = (
        replace(released(), manoeuvres=burns),
        SimpleNamespace(box=released().box, track=track, flight=track),
    )
    with plot_style.styled(), mock.patch.object(plot_style, "data_uri", lambda figure: figure):
        figure, _ = box_plots(summary, rows_at([*range(0, 400, 10), *range(930, 1440, 10)]), facts)
    east_deg = {line.get_label(): line.get_xdata() for line in figure.axes[0].lines}
    assert np.flatnonzero(np.isnan(east_deg["this day"])).tolist() == list(range(7, 16))
    assert len(east_deg["burn"]) == 1


@pytest.mark.parametrize(
    ("box", "words"),
    [
        ({"exit_s": DAY_START_S + 3.5 * DAY_S}, "leaves its box at 2016-06-14 12:00 UTC."),
        ({"exit_s": None}, "Stays in its box until 2016-07-02 at least."),
        ({"exit_s": DAY_START_S, "exit_side": "west"}, "Outside its box at 2016-06-11 23:30 UTC, to the west."),
        ({"outside_s": 7200}, "Outside its box for 2 h of the 24 h before 2016-06-11 23:30 UTC."),
    ],
)
def test_the_stored_verdict_gives_absolute_times(box, words):
    assert verdict(summary_of(0, **box)).endswith(words)
