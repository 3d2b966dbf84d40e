"""The dashboard of one target's orbit."""

from panels import Look, choice, figure, graph, page
from shared import COUNT, DEGREES, METRES, ORBIT_AGE, SECONDS, SHARE, age, alerts


def orbit():
    def of(name: str) -> str:
        return f'geotdoa_{name}{{target="$target"}}'

    def moment(name: str, otherwise: str) -> str:
        """In milliseconds; 0 if there is none although `otherwise` is known."""
        return f"1000 * {of(name)} or 0 * abs({of(otherwise)})"

    def when(absent: str) -> Look:
        return Look("dateTimeAsIso", words={0: (absent, "text")})

    slot, half = of("config_slot_longitude_degrees"), f"{of('config_box_degrees')} / 2"
    outcomes = {
        "good": ("good", "green"),
        "degraded": ("degraded", "orange"),
        "failed": ("failed", "red"),
        "too_little_data": ("too little data", "red"),
        "fit_failed": ("fit failed", "red"),
    }
    outcome = " + ".join(
        f'{code} * sum(geotdoa_catalog_last_day_outcome{{target="$target", outcome="{name}"}})'
        for code, name in enumerate(outcomes, 1)
    )
    verdict = Look(words=dict(enumerate(outcomes.values(), 1)))
    sigma = of("orbit_sigma_meters")

    def of_pairs(name: str) -> str:
        """By the neighbour, whichever of the two the metric calls the target."""
        turned = f'label_replace(geotdoa_{name}{{other="$target"}}, "other", "$1", "target", "(.*)")'
        return f"{of(name)} or {turned}"

    limit = 'label_replace(geotdoa_config_alert_distance_meters, "other", "alert distance", "", "")'
    none = 'on () label_replace(vector(0), "other", "no neighbour", "", "")'
    rows = {
        "Now": [
            figure("Last day", "What became of the newest day that is over.", verdict, outcome),
            figure(
                "Orbit age",
                "Time since the end of the data in the newest orbit. The figures below are that orbit's.",
                ORBIT_AGE,
                age(of("orbit_timestamp_seconds")),
            ),
            figure("Sigma", "Its error in three dimensions.", METRES, f"sqrt(sum({sigma} ^ 2))"),
            figure(
                "Overlap",
                "Its distance from the orbit before it, over their joint sigma. Above 3, one of them is wrong.",
                Look("suffix: sigma", ("green", 3, "red"), {-1: ("first orbit", "text")}, 1),
                f"{of('orbit_overlap_sigmas')} or 0 * {of('orbit_burns')} - 1",
            ),
            figure("Longitude", "Now, until 24 h after the data.", DEGREES, of("satellite_longitude_degrees")),
            figure("Latitude", "Now, until 24 h after the data.", DEGREES, of("satellite_latitude_degrees")),
            alerts(', target="$target"', 4),
        ],
        "The current orbit": [
            figure(
                "Its age",
                "Time since the end of its data. It is renewed each hour.",
                ORBIT_AGE._replace(colours=("green", 2 * 3600, "orange", 3 * 3600, "red")),
                age(of("current_orbit_timestamp_seconds")),
                width=6,
            ),
            figure(
                "Newest burn",
                "The last one that raised the alert. All are in events.csv.",
                when("none"),
                moment("burn_timestamp_seconds", "current_fit_failed"),
                width=6,
            ),
            figure(
                "Last departure",
                "When the satellite was last off its prediction.",
                when("none"),
                moment("current_departure_timestamp_seconds", "current_fit_failed"),
                width=6,
            ),
            figure(
                "Coming box exit",
                "If it never burns again.",
                when("none in sight"),
                moment("current_box_exit_timestamp_seconds", "current_fit_failed"),
                width=6,
            ),
            graph(
                "Its error",
                "1 sigma in three dimensions. It grows with the orbit's age, as the satellite may have burned.",
                METRES,
                {"sigma": of("current_sigma_meters")},
                12,
            ),
            graph(
                "Its longitude",
                "By the current orbit of each moment.",
                DEGREES,
                {
                    "longitude": of("current_longitude_degrees"),
                    "west": f"{slot} - {half}",
                    "east": f"{slot} + {half}",
                },
                12,
            ),
        ],
        "The satellite in its box": [
            graph(
                "Longitude",
                "As the newest orbit of each moment predicted it, so a new orbit may make a step.",
                DEGREES,
                {
                    "satellite": of("satellite_longitude_degrees"),
                    "east edge": f"{slot} + {half}",
                    "west edge": f"{slot} - {half}",
                },
                12,
            ),
            graph(
                "Latitude",
                "Its daily swing is the inclination.",
                DEGREES,
                {"satellite": of("satellite_latitude_degrees"), "north edge": half, "south edge": f"-{half}"},
                12,
            ),
            figure(
                "Drift",
                "Of the mean longitude, east positive.",
                Look("suffix: °/day", decimals=4),
                of("satellite_drift_degrees_per_day"),
                width=8,
            ),
            figure(
                "Inclination", "To the true equator.", DEGREES, of("satellite_inclination_degrees"), width=8
            ),
            figure(
                "Leaves its box",
                "If it never burns again.",
                when("not soon"),
                moment("satellite_box_exit_timestamp_seconds", "satellite_inclination_degrees"),
                width=8,
            ),
        ],
        "Close approaches": [
            graph(
                "Closest approach to come",
                "For each neighbour, as the screening of each moment foresaw it.",
                METRES,
                {"{{other}}": f"{of_pairs('approach_distance_meters')} or {limit}"},
                24,
            ),
            figure(
                "When",
                "The time of that approach.",
                when("none"),
                f"1000 * ({of_pairs('approach_timestamp_seconds')}) or {none}",
                "{{other}}",
                12,
            ),
            figure(
                "Its error",
                "1 sigma of the distance. Days ahead, it is mostly that of burns to come.",
                METRES._replace(words={0: ("none", "text")}),
                f"{of_pairs('approach_sigma_meters')} or {none}",
                "{{other}}",
                12,
            ),
        ],
        "Burns": [
            figure("Burns", "In the newest arc.", COUNT, of("orbit_burns")),
            figure(
                "Last burn",
                "The middle of the last of them.",
                when("none in the arc"),
                moment("orbit_last_burn_timestamp_seconds", "orbit_burns"),
                width=6,
            ),
            figure(
                "Velocity change",
                "Of the last burn.",
                Look("velocityms", decimals=3),
                of("orbit_last_burn_meters_per_second"),
                "{{axis}}",
                10,
            ),
            figure(
                "Certainty",
                "A burn near the end of the arc is provisional until more data is in.",
                Look(words={0: ("settled", "green"), 1: ("provisional", "orange")}),
                of("orbit_last_burn_provisional"),
            ),
        ],
        "Quality": [
            graph("Sigma", "The stated error, as RMS over the arc.", METRES, {"{{axis}}": sigma}),
            graph(
                "Residuals",
                "RMS against the reference, which has no line of its own.",
                METRES,
                {
                    "all": of("orbit_residual_rms_meters"),
                    "{{station}}": of("orbit_station_residual_rms_meters"),
                },
            ),
            graph(
                "Station biases",
                "Estimated delay beyond the configured one. A step means that the equipment changed.",
                METRES,
                {"{{station}}": of("orbit_station_bias_meters")},
            ),
            graph(
                "Rejected points",
                "Share of each station's points that the fit left out.",
                SHARE,
                {"{{station}}": of("orbit_station_rejected_ratio")},
                12,
            ),
            graph(
                "Fits in the last day",
                "A day is fitted when it ends, once more later, and whenever it gains data.",
                COUNT,
                {
                    "done": f"increase({of('fits_done_total')}[1d])",
                    "{{reason}}": f"increase({of('fits_failed_total')}[1d])",
                },
                12,
            ),
            graph(
                "Entries kept",
                "Days whose refit failed, or is worse after an edit of the config. Their old orbits stand.",
                COUNT,
                {"{{reason}}": of("catalog_entries_kept")},
                12,
            ),
            graph(
                "Earth-orientation data",
                "Time since its last measured day, and time left until its predictions end.",
                SECONDS,
                {
                    "age": "time() - geotdoa_earth_orientation_measured_timestamp_seconds",
                    "left": "geotdoa_earth_orientation_end_timestamp_seconds - time()",
                },
                12,
            ),
        ],
    }
    about = "One satellite: where it is, its burns, and how good its newest orbit is."
    return page("orbit", about, "7d", choice("target", "geotdoa_config_box_degrees"), rows)
