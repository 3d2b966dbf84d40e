"""An entry's files as a page offers them: what each is for, and the name under which a browser saves it."""

from typing import NamedTuple

from geotdoa.center_service.catalog.entry_folder import ORBIT_FILES, SENSITIVITY_FILE
from geotdoa.center_service.catalog.summary import SUMMARY_FILE, Summary, data_span_s
from geotdoa.center_service.words import minute

_PURPOSES = {
    "orbit.oem": "flight dynamics, with covariance",
    "orbit.opm": "one state and the burns",
    "ephemeris.csv": "pointing and plots",
    "orbit.tle": "trackers; kilometres off",
    "orbit.omm": "the TLE in CCSDS form",
    "tdoa.csv": "the points, for your own fit",
    "tdoa.tdm": "the points in CCSDS form",
    SUMMARY_FILE: "status and figures, for scripts",
    SENSITIVITY_FILE: "how station errors move it",
}


class Download(NamedTuple):
    file: str
    purpose: str
    saved_as: str


def downloads(summary: Summary) -> list[Download]:
    """A day has many current orbits, so one that is not a day's is saved under the minute of its last data."""
    when = summary.day or minute(data_span_s(summary)[1]).replace(" ", "T").replace(":", "") + "Z"
    return [
        Download(file, purpose, f"{summary.target}_{when}_{file}")
        for file, purpose in _PURPOSES.items()
        if summary.has_orbit or file not in ORBIT_FILES
    ]
