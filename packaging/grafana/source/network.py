"""The dashboard of the whole network."""

from panels import Look, choice, figure, graph, listing, page, timeline
from shared import (
    AGE,
    ALARMING,
    BYTES,
    COUNT,
    FLAG,
    METRES,
    ORBIT_AGE,
    STRENGTH,
    UP,
    YIELD,
    age,
    alerts,
    flagged,
    hourly,
)


def network():
    def of(name: str) -> str:
        return f'geotdoa_{name}{{station=~"$station"}}'

    def column(look: Look, expr: str):
        return look, f"max by (station) ({expr})"

    def each(name: str):
        return {"{{station}}": of(name)}

    def by_target(name: str):
        return {"{{station}} {{target}}": of(name)}

    center = '{job="geotdoa-center"}'
    serving = Look(words={0: ("down", "red"), 1: ("up", "green")})
    stations = {
        "State": column(UP, of("station_up")),
        "Last data": column(AGE, age(of("station_last_data_timestamp_seconds"))),
        "Last contact": column(AGE, age(of("station_last_contact_timestamp_seconds"))),
        "Problems": (ALARMING, f"sum by (station) ({of('station_problem')})"),
        "Faults": (ALARMING, f"sum by (station) ({of('correlation_fault_ratio')} > bool 0.5)"),
        "Unheard targets": (
            ALARMING,
            f"sum by (station) ({of('station_cannot_hear')} or 0 * {of('station_up')})",
        ),
        "Strength": (STRENGTH, f"min by (station) ({of('correlation_strength')})"),
        "Yield": (YIELD, f"min by (station) ({of('correlation_yield_ratio')})"),
        "Scatter": column(METRES, of("correlation_scatter_meters")),
        "Unsent files": column(COUNT, of("station_backlog_files")),
    }
    rows = {
        "Now": [
            figure(
                "Center", "Whether Prometheus reaches the center.", serving, f"min(up{center}) or vector(0)"
            ),
            figure("Stations up", "With a record in the last 10 minutes.", COUNT, "sum(geotdoa_station_up)"),
            figure("Stations down", "Those without, or never heard.", ALARMING, "sum(1 - geotdoa_station_up)"),
            figure(
                "Correlator delay",
                "How long the oldest waiting minute has been due.",
                AGE,
                "max(geotdoa_backlog_delay_seconds)",
            ),
            figure(
                "Orbit age",
                "Time since the end of the data in the newest orbit.",
                ORBIT_AGE,
                age("geotdoa_orbit_timestamp_seconds"),
                "{{target}}",
            ),
            figure(
                "Disk free",
                "On the center's data disk.",
                Look("decbytes", ("red", 2e9, "orange", 1e10, "green")),
                "min(geotdoa_disk_free_bytes)",
            ),
            alerts("", 5),
        ],
        "Stations": [
            listing(
                "Stations",
                "Figures are those of its worst target. A dash is unknown or stale. Click a name for more.",
                stations,
                24,
                9,
            ),
            timeline("Data", "When each station's records came in.", UP, each("station_up")),
            timeline(
                "Problems",
                "What the stations say is wrong with them.",
                FLAG,
                {"{{station}} {{problem}}": flagged(of("station_problem"), "problem")},
            ),
            timeline(
                "Faults",
                "What the correlator finds wrong with their records.",
                FLAG,
                {"{{station}} {{target}} {{fault}}": flagged(of("correlation_fault_ratio"), "fault")},
            ),
        ],
        "Correlation": [
            graph(
                "Strength",
                "Peak to noise of one second. Rain lowers it.",
                STRENGTH,
                by_target("correlation_strength"),
            ),
            graph("Yield", "Share of the records that were used.", YIELD, by_target("correlation_yield_ratio")),
            graph(
                "Scatter", "Of one second's range difference.", METRES, by_target("correlation_scatter_meters")
            ),
            graph(
                "Stations in use",
                "A minute counts toward a day only if it has as many as are needed.",
                COUNT,
                {"{{target}}": "geotdoa_correlation_stations", "needed": "geotdoa_config_min_stations"},
            ),
            graph(
                "Backlog",
                "Minutes that wait for the correlator.",
                COUNT,
                {"{{target}}": "geotdoa_backlog_epochs"},
            ),
            graph(
                "Minutes in the last hour",
                "60 correlated is real time, and fewer where targets take turns.",
                COUNT,
                {
                    "{{target}} correlated": hourly("geotdoa_epochs_correlated_total"),
                    "lost: {{reason}}": f"sum by (reason) ({hourly('geotdoa_epochs_lost_total')})",
                },
            ),
        ],
        "I,Q": [
            graph(
                "Sources",
                "In each band's newest minute with any. Empty without [beam].",
                COUNT,
                {"{{band}} MHz": "geotdoa_beam_sources"},
            ),
            graph(
                "Levels",
                "Each source over all else in its band. Below -15 dB it is lost.",
                Look("dB", decimals=1),
                {"{{band}} MHz #{{source}} {{target}}": "10 * log10(geotdoa_beam_source_level_ratio)"},
            ),
            graph(
                "LNB offsets",
                "Against the reference's. A weak signal is found up to 1 MHz between two stations.",
                Look("hertz"),
                each("beam_lnb_offset_hertz"),
            ),
        ],
        "Files": [
            graph(
                "Accepted in the last hour",
                "A station sends 60, a radio up to 240, and more while it clears a backlog.",
                COUNT,
                {"{{station}}": hourly(of("files_accepted_total"))},
            ),
            graph(
                "Refused in the last hour",
                "Rejected files by reason, and failed logins. Strangers count too.",
                COUNT,
                {
                    "{{reason}}": f"sum by (reason) ({hourly('geotdoa_files_rejected_total')})",
                    "failed logins": f"sum({hourly('geotdoa_logins_failed_total')})",
                },
            ),
            graph(
                "Waiting",
                "Files in the stations' outboxes, and in the center's inbox.",
                COUNT,
                {"{{station}}": of("station_backlog_files"), "inbox": "geotdoa_inbox_files"},
            ),
        ],
        "Center": [
            graph(
                "Disk",
                "Retention bounds the archive. The database grows for ever.",
                BYTES,
                {
                    "free": "geotdoa_disk_free_bytes",
                    "archive": "geotdoa_archive_bytes",
                    "database": "geotdoa_database_bytes",
                },
            ),
            graph(
                "Deleted in the last hour",
                "Files that retention deleted, by the limit passed. `disk` means that space ran short.",
                COUNT,
                {"{{limit}}": f"sum by (limit) ({hourly('geotdoa_files_deleted_total')})"},
            ),
            graph(
                "Memory",
                "Of the main process, without its workers.",
                BYTES,
                {"resident": f"process_resident_memory_bytes{center}"},
            ),
        ],
    }
    variable = choice("station", "geotdoa_station_up").multi(True).include_all(True).all_value(".*")
    return page("network", "Every station, the correlator and the center.", "24h", variable, rows)
