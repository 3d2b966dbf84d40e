"""The dashboard of one station."""

from panels import Look, choice, figure, graph, page, timeline
from shared import (
    AGE,
    BYTES,
    COUNT,
    FLAG,
    METRES,
    PLAIN,
    SECONDS,
    SHARE,
    STRENGTH,
    YIELD,
    age,
    alerts,
    flagged,
    hourly,
)


def station():
    def of(name: str) -> str:
        return f'geotdoa_{name}{{station="$station"}}'

    def line(title: str, about: str, look: Look, name: str, width: int = 8):
        return graph(title, about, look, {title: of(name)}, width)

    def counts(title: str, about: str, **names: str):
        queries = {legend.replace("_", " "): f"sum({hourly(of(name))})" for legend, name in names.items()}
        return graph(f"{title} in the last hour", about, COUNT, queries)

    def pairs(name: str, scale: str = ""):
        expr = f'({of(name)} or geotdoa_{name}{{reference="$station"}}){scale}'
        return {"{{target}}: {{station}} - {{reference}}": expr}

    alarm, locked = of("station_gps_alarm"), of("station_gps_locked")
    no_alarm = f'label_replace(0 * {locked} unless on (station) {alarm}, "alarm", "none", "", "")'
    lock = Look(words={0: ("unlocked", "red"), 1: ("locked", "green")})
    rows = {
        "Now": [
            figure(
                "Last data", "Age of its newest record.", AGE, age(of("station_last_data_timestamp_seconds"))
            ),
            figure(
                "Last contact",
                "Time since its last login or file. A station that cannot capture still makes contact.",
                AGE,
                age(of("station_last_contact_timestamp_seconds")),
            ),
            figure("GPS", "Whether its time and pulse are good.", lock, locked),
            figure(
                "Yield",
                "Share of its records that were used.",
                YIELD,
                of("correlation_yield_ratio"),
                "{{target}}",
            ),
            figure(
                "Position offset",
                "Between its GPS position and its configured one.",
                Look("lengthm", ("green", 30, "red"), decimals=1),
                of("station_position_offset_meters"),
            ),
            figure("Uptime", "Time since its daemon started.", SECONDS, of("station_uptime_seconds")),
            alerts(', station="$station"', 4),
            timeline(
                "Problems",
                "What it says is wrong. `geotdoa-center status` gives the cures.",
                FLAG,
                {"{{problem}}": flagged(of("station_problem"), "problem")},
            ),
            timeline(
                "Faults",
                "What the correlator finds wrong. `geotdoa-center status` gives the cures.",
                FLAG,
                {"{{target}} {{fault}}": flagged(of("correlation_fault_ratio"), "fault")},
            ),
            timeline(
                "GPS alarms", "As its receiver raises them.", FLAG, {"{{alarm}}": f"{alarm} or {no_alarm}"}
            ),
        ],
        "Correlation": [
            graph(
                "Strength",
                "Peak to noise of one second. If only this station falls, the cause is at this station.",
                STRENGTH,
                {
                    "{{target}}": of("correlation_strength"),
                    "{{target}} median": "quantile by (target) (0.5, geotdoa_correlation_strength)",
                },
            ),
            graph(
                "Yield",
                "Share of its records that were used.",
                YIELD,
                {"{{target}}": of("correlation_yield_ratio")},
            ),
            graph(
                "Noise",
                "Scatter of one second, standard error of a minute, and how far its baselines disagree.",
                METRES,
                {
                    "{{target}} " + kind: of(f"correlation_{kind}_meters")
                    for kind in ("scatter", "sigma", "misclosure")
                },
            ),
            graph(
                "Range difference",
                "Before calibration. It swings once a day; a step is a fault in timing.",
                Look("suffix: m", decimals=0),
                pairs("correlation_range_difference_meters"),
                12,
            ),
            graph(
                "Sample rate error",
                "Its crystal against the reference's. It follows the temperature.",
                Look("ppm", decimals=1),
                pairs("correlation_rate_error_ratio", " * 1e6"),
                12,
            ),
        ],
        "Devices": [
            graph(
                "Level",
                "RMS as a share of full scale, and the share of samples that clip.",
                SHARE,
                {"level": of("station_level_ratio"), "clipped": of("station_clipping_ratio")},
            ),
            line("Carrier score", "Noise alone scores under 5.", PLAIN, "station_carrier_score"),
            line("Trigger rate", "1 Hz is right.", Look("hertz"), "station_trigger_rate_hertz"),
            line("PPS error", "The receiver's own estimate.", SECONDS, "station_gps_pps_error_seconds"),
            line("GPS temperature", "Inside the receiver.", Look("celsius"), "station_gps_temperature_celsius"),
            counts(
                "Records",
                "3600 kept is all.",
                kept="station_records_total",
                dropped="station_records_dropped_total",
                device_recoveries="station_recoveries_total",
            ),
        ],
        "Radio": [
            graph(
                "Es/N0",
                "Of the carrier. Rain lowers it for a while, a turned dish for good. Empty for a scope.",
                Look("dB", decimals=1),
                {"Es/N0": f"10 * log10({of('station_es_n0_ratio')})"},
            ),
            line(
                "LNB offset",
                "Its oscillator above the configured one. The radio follows it to 5 MHz. Empty for a scope.",
                Look("hertz", ("red", -4e6, "green", 4e6, "red")),
                "station_lnb_offset_hertz",
            ),
            graph(
                "Crystal error",
                "Against GPS; records are corrected for it. A B200's is within 2 ppm. Empty for a scope.",
                Look("ppm", decimals=2),
                {"crystal": of("station_crystal_error_ratio") + " * 1e6"},
            ),
        ],
        "Files": [
            counts(
                "Files",
                "As the center took them, and those that the station lost unsent.",
                accepted="files_accepted_total",
                heartbeats="heartbeats_total",
                rejected="files_rejected_total",
                lost="station_files_lost_total",
            ),
            counts(
                "Link failures",
                "Attempts to upload that failed, and logins with a wrong password.",
                uploads="station_upload_failures_total",
                logins="logins_failed_total",
            ),
            graph(
                "Outbox",
                "When it is full, the oldest unsent files are lost.",
                BYTES,
                {"unsent": of("station_backlog_bytes"), "disk free": of("station_disk_free_bytes")},
            ),
        ],
    }
    about = "One station: its own account, and what the center makes of its records."
    return page("station", about, "24h", choice("station", "geotdoa_station_up"), rows)
