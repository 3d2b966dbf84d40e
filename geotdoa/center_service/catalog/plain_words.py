"""Takes the config's keys out of a sentence that was written for the admin, or stored by release 0.1.0."""

import re

_REWORDINGS = [
    (re.compile(pattern), words)
    for pattern, words in (
        # The edits behind a refit that is held back. `status` and `versions` list them.
        (r"^kept: .*?\. With that, ", "kept: after a change of the settings, "),
        # The admin's cures.
        (r"; add a \[station\.NAME\] table for each|; give its lat_deg, lon_deg and height_m", ""),
        (r"; choose about three with --start and --end", ""),
        (r", or put a longer JPL ephemeris in fit\.orekit_data", ""),
        (
            r"upgrade the package astropy-iers-data, or the files in fit\.orekit_data",
            "the center needs an update",
        ),
        (r" Correct the config, or add a dated change if it moved\.", ""),
        (r": lat_deg = \S+, lon_deg = \S+, height_m = -?\d+\.\d", ""),
        (r"must be in the config, with a position if GPS gives none", "must be set up, with a position"),
        # The keys themselves.
        (r"the gate in \[pipeline\] asks for", "an orbit takes"),
        (r"\bfit\.orekit_data\b", "the astronomical data"),
        (r"\bfit\.burn_plan\b", "the burn plan"),
        (r"\bpipeline\.fit_timeout_s\b", "the time limit"),
        (r"\blat_deg\b", "latitude"),
        (r"\blon(gitude)?_deg\b", "longitude"),
        (r"\bheight_m( =)?", "height"),
        (r"\brange_diff_m\b", "the range difference"),
    )
]


def plain_words(text: str) -> str:
    for pattern, words in _REWORDINGS:
        text = pattern.sub(words, text)
    return text
