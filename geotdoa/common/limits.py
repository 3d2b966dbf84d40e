"""The limits of size, nesting and count on every input. A test holds the manual's table against them."""

from typing import NamedTuple

from geotdoa.common.errors import GeotdoaError, InputError

_BYTE_UNITS = {"TB": 10**12, "GB": 10**9, "MB": 10**6, "GiB": 1 << 30, "MiB": 1 << 20, "KiB": 1 << 10}
_WRONG_FILE = "check that it is the right file"
_SPLIT = f"{_WRONG_FILE}, or give a part of it"


class Limit(NamedTuple):
    what: str
    most: int
    unit: str
    cure: str = _WRONG_FILE

    @property
    def amount(self) -> str:
        """Such as `16 MiB` or `32 levels`."""
        for unit, size_bytes in _BYTE_UNITS.items():
            if self.unit == "bytes" and self.most % size_bytes == 0:
                return f"{self.most // size_bytes} {unit}"
        return f"{self.most:,} {self.unit}".strip()

    @property
    def fault(self) -> str:
        """What to tell the user, after the file and the place."""
        return f"over the limit of {self.amount} for {self.what}; {self.cure}"

    def check(self, place: object, found: float, error: type[GeotdoaError | ValueError] = InputError) -> None:
        if found > self.most:
            raise error(f"{place}: {self.fault}")


CONFIG = Limit("a config, a note or a password file", 10**6, "bytes")
CONFIG_ITEMS = Limit("a config's stations, its targets, or any of its lists", 2000, "items", "take some out")
# A year of one row a second on four baselines takes 8 GB.
TDOA_TABLE = Limit("a TDOA table", 20 * 10**9, "bytes", _SPLIT)
TDOA_SPAN = Limit(
    "the span of a TDOA table or TDM", 30, "years", "correct the year, or choose with --start and --end"
)
ARC = Limit("the arc of a fit", 16, "days", "choose about three days with --start and --end")
PLAN = Limit("a burn plan", 20 * 10**6, "bytes", "take out the oldest burns")
# Electric thrusters burn up to eight times a day. The time of a fit grows with the cube of its burns.
PLANNED_BURNS = Limit(
    "an arc and the day after it",
    80,
    "planned burns",
    "join the small ones, or lower pipeline.arc_days and the span",
)
BURNS_IN_OEM = Limit("an OEM's comments", 1000, "burns")
# A year of minutes on four baselines takes 240 MB as a TDM.
TEXT = Limit("a TDM, orbit, angle or catalog file", 500 * 10**6, "bytes", _SPLIT)
LINES = Limit(TEXT.what, 10**7, "lines", _SPLIT)
LINE = Limit("a line, except in XML and JSON", 100_000, "characters", f"{_WRONG_FILE}, with its line ends")
NESTING = Limit("nesting in TOML, XML and JSON", 32, "levels")
# Space-Track's whole catalog has 1.3 million values.
ITEMS = Limit("XML and JSON", 10**7, "elements", _SPLIT)
# A year of states a minute apart takes half of it.
UNPACKED_ORBITS = Limit("what an orbit file unpacks to", 100 * 10**6, "bytes", "unpack it yourself")
# Each set is flown by itself, which takes 13 ms.
PARAMETER_SETS = Limit("an 11-parameter ephemeris", 500, "sets", _SPLIT)
OUTSIDE_FILE = Limit("a file in `outside-orbits/`", 50 * 10**6, "bytes", "take it away, or split it")
OUTSIDE_FILES = Limit("`outside-orbits/`", 10_000, "files", "take the oldest away")
FOLDER_DEPTH = Limit("folders of captures, and the inbox", 300, "levels", "move the files up")
# It has 4 MB, and gains 70 kB a year.
IERS_TABLE = Limit("an IERS table", 20 * 10**6, "bytes")
# A minute from the DSO-5200A is 0.4 MB packed and 0.6 MB unpacked.
CAPTURE = Limit(
    "a capture or heartbeat, packed or unpacked", 16 << 20, "bytes", "record fewer samples a second"
)
CAPTURE_META = Limit("a capture's `meta.json`", 256 << 10, "bytes", "write less into its `health`")
SCHEDULE = Limit("a station's schedule", 1 << 20, "bytes")
UNPACKED_RECORDING = Limit(
    "what a recording unpacks to", 1 << 30, "bytes", "unpack it yourself, since a plain one may have any size"
)
# A day of one capture a second takes 10 MB.
SIGMF_META = Limit("SigMF metadata", 64 << 20, "bytes", "split the recording")
# A day of one capture a second has 350,000.
SIGMF_VALUES = Limit(SIGMF_META.what, 2 * 10**6, "values", "split the recording, or take out its annotations")
RECORDING_PARTS = Limit("one recording", 200_000, "seconds, bursts or headers", "check its rate, or split it")
RECORDING_CHANNELS = Limit("one recording", 64, "channels", "save the dish's channel by itself")
# The file itself is read as a stream, and may have any size.
GPS_GAP = Limit("a stretch with no time in `gps --replay`", 16 << 20, "bytes", "cut that stretch out")
BACKUP = Limit("what a backup unpacks to", 10**12, "bytes")

WORKERS = Limit("`--workers`", 256, "", "give the number of cores")
PEAKS = Limit("`spectrum --peaks`", 100, "", "ask for fewer, or for every period with --all")
# A year holds 263,000 periods of two minutes, and its transform then takes 0.5 GB.
SPECTRUM = Limit(
    "the span of a `spectrum`", 500_000, "times `--shortest`", "raise that, or choose with --start and --end"
)
EPHEMERIS_ROWS = Limit("`ephemeris`", 10**8, "rows", "raise --step, or choose with --start and --end")
SCHEDULE_SPAN = Limit("the span of `schedule`", 100, "days", "check the years of --start and --end")
DAYS_AHEAD = Limit("`approaches --days`", 14, "", "ask for fewer")
SLOTS = Limit("`plan --slots`", 100, "slots", "name fewer")
SIMULATED_MINUTES = Limit("`geotdoa-sim captures --minutes`", 200_000, "", "ask for fewer")
COUNT = Limit("a count in an option", 10**10, "", "give a smaller one")
