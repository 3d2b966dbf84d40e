"""`report.html`: one page, with its pictures inside it."""

import numpy as np

from geotdoa.center_service.catalog.entry_folder import ENTRY_FILES, ORBIT_FILES
from geotdoa.center_service.catalog.orbit_facts import OrbitFacts
from geotdoa.center_service.catalog.residuals import Residuals
from geotdoa.center_service.catalog.summary import Outlook, Summary
from geotdoa.center_service.orbit.error_budget import error_parts, smallest_burn
from geotdoa.center_service.pages import plot_style
from geotdoa.center_service.pages.data_plots import coverage_plot, range_plot, residual_plot
from geotdoa.center_service.pages.orbit_plots import box_plots, overlap_plot
from geotdoa.center_service.pages.templating import DAILY_FRESH_S, render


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
        files=[name for name in ENTRY_FILES if name != "report.html" and (facts or name not in ORBIT_FILES)],
    )
