"""Past a limit comes one clear line, in a process whose memory and time are capped."""

import gzip
import json
import multiprocessing
import re
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from zipfile import ZipFile

import pytest

from geotdoa import api
from geotdoa.center_service.approaches.outside_files import outside_paths, read_outside_file
from geotdoa.center_service.formats.angles.angle_files import read_observations
from geotdoa.center_service.formats.burn_plan import read_plan
from geotdoa.center_service.formats.orbits.known_burns import listed_burns
from geotdoa.center_service.formats.orbits.orbit_files import read_elements, read_orbit
from geotdoa.common import limits
from geotdoa.common.times import format_time, parse_time
from support import capped

START_S = parse_time("2024-06-11")
HEADER = "time,station,reference,range_diff_m,sigma_m,count\n"
TABLE = HEADER + "".join(f"{format_time(START_S + 3600 * hour)},b,a,{hour % 5},0.3,60\n" for hour in range(72))
CONFIG = "[target.sat]\nlongitude_deg = 13\n" + "".join(
    f"[station.{name}]\nlat_deg = {lat_deg}\nlon_deg = 30\nheight_m = 0\n"
    for name, lat_deg in (("a", 47), ("b", 50))
)
TDM_XML = '<tdm id="CCSDS_TDM_VERS">{}</tdm>'
TDM = (
    "CCSDS_TDM_VERS = 2.0\nMETA_START\nTIME_SYSTEM = UTC\nPARTICIPANT_1 = sat\nPARTICIPANT_2 = a\n"
    "PARTICIPANT_3 = b\nMODE = SINGLE_DIFF\nPATH_1 = 1,2\nPATH_2 = 1,3\nMETA_STOP\nDATA_START\n"
    "DOR = 2024-06-11T00:00:00 0.001\nDOR = 2204-06-11T00:01:00 0.001\nDATA_STOP\n"
)
OEM_BURN = "COMMENT Manoeuvre centred on 2024-06-11T00:00:00, 60 s long, R T N = 0.0 0.1 0.0 m/s\n"


def text(make):
    return lambda path: path.write_text(make())


def endless(head, size_bytes=400 * 10**6):
    """A file whose last line runs on in NULs, which take no room on the disk."""

    def write(path):
        with path.open("w") as file:
            file.write(head)
            file.truncate(size_bytes)

    return write


def packed(head, fill):
    """It unpacks to 3 GB."""
    return lambda path: path.write_bytes(gzip.compress(head) + gzip.compress(fill * 10**6) * 3000)


def plan(count):
    return "time\n" + "".join(f"{format_time(START_S + 1800 * n)}\n" for n in range(count))


def backup(path):
    with ZipFile(path, "w") as archive:
        archive.writestr("backup.json", "[" * 100_000)


@pytest.fixture(scope="module")
def worker():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        yield pool


def assert_one_line(words, *parts):
    assert len(words.splitlines()) == 1 and len(words) < 2000, words[:2000]
    assert all(part in words for part in parts), words


TYPO = text(lambda: TABLE.replace("2024-06-11T05", "2204-06-11T05"))
ON_TABLE = ("spectrum in", "locate in", "fit in --out e", "process in", "calibrate side-by-side in")
TOML_FAULTS = {
    "deep arrays": (text(lambda: "\ndata_dir = " + "[" * 400 + "]" * 400), "line 2", limits.NESTING.fault),
    "deep tables": (text(lambda: "a = " + "{a = " * 10_000), "line 1", limits.NESTING.fault),
    "dotted key": (text(lambda: "a." * 30_000 + "a = 1"), "line 1", limits.NESTING.fault),
    "dotted title": (text(lambda: "[" + '"a".' * 20_000 + "a]"), "line 1", limits.NESTING.fault),
    "long key": (text(lambda: "a" * 60_000 + " = 1"), "unknown key aaa", "choose from"),
    "large": (endless(""), "", limits.CONFIG.fault),
}
# The command, how its file `in` is written, and the place and the fault that it must name.
COMMANDS = {
    **{
        f"year: {words}": (f"center {words}", TYPO, "in, line 7: 2204", limits.TDOA_SPAN.fault)
        for words in ON_TABLE
    },
    **{
        f"{name}: {words}": (f"{words} --config in", write, f"in: {place}", fault)
        for name, (write, place, fault) in TOML_FAULTS.items()
        for words in ("center export", "station status")
    },
    "year in a TDM": ("center spectrum in --sigma 1", text(lambda: TDM), "in: 2", limits.TDOA_SPAN.fault),
    "short periods over decades": (
        "center spectrum in --shortest 0.04",
        text(lambda: TABLE.replace("2024-06-12", "2033-06-12").replace("2024-06-13", "2042-06-13")),
        "to 2042-06-1",
        limits.SPECTRUM.fault,
    ),
    "long arc": (
        "center fit in --out e",
        text(lambda: TABLE.replace("2024-06-11T05", "2025-06-11T05")),
        "to 2025-06-11T05",
        limits.ARC.fault,
    ),
    "year in an option": (
        "center schedule a --start 2024-06-11 --end 2204-06-12",
        None,
        "to 2204",
        limits.SCHEDULE_SPAN.fault,
    ),
    "endless row": ("center spectrum in", endless(TABLE, 3 * 10**9), "in, line 74", limits.LINE.fault),
    "large table": ("center spectrum in", endless(TABLE, 21 * 10**9), "in", limits.TDOA_TABLE.fault),
    "endless KVN": ("center spectrum in", endless(TDM), "in, line 15", limits.LINE.fault),
    "deep XML": (
        "center spectrum in",
        text(lambda: TDM_XML.format("<segment>" * 20_000 + "</segment>" * 20_000)),
        "in, line 1",
        limits.NESTING.fault,
    ),
    "wide XML": ("center spectrum in", text(lambda: TDM_XML.format("<a/>" * 10**7)), "in", limits.ITEMS.fault),
    "many stations": (
        "center export --config in",
        text(lambda: CONFIG + "".join(f"[station.s{n}]\n" for n in range(20_000))),
        "in: station",
        limits.CONFIG_ITEMS.fault,
    ),
    "burns": (
        "center fit table --out e --plan in",
        text(lambda: plan(120)),
        "in, from 2024-06-11",
        limits.PLANNED_BURNS.fault,
    ),
    "large plan": ("center fit table --out e --plan in", endless("time\n"), "in", limits.PLAN.fault),
    "IERS table": ("center iers --from in", endless(""), "in", limits.IERS_TABLE.amount),
    "backup": ("center restore in", backup, "in", limits.NESTING.fault),
    "peaks": ("center spectrum table --peaks 100000", None, "100000", limits.PEAKS.fault),
    "workers": ("center correlate . --workers 100000", None, "100000", limits.WORKERS.fault),
    "slots": ("center plan --slots" + " 13" * 1000, None, "--slots", limits.SLOTS.fault),
    "minutes": ("sim captures --out e --minutes 999999999", None, "999999999", limits.SIMULATED_MINUTES.fault),
    "count": ("station gps --replay table --count " + "9" * 5000, None, "999", limits.COUNT.fault),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", COMMANDS)
def test_a_command_refuses_in_one_line_and_writes_nothing(worker, tmp_path, case):
    line, write, *parts = COMMANDS[case]
    (tmp_path / "table").write_text(TABLE)
    (tmp_path / "config").write_text(CONFIG)
    if write:
        write(tmp_path / "in")
    before = set(tmp_path.iterdir())
    words = line.split() + ["--config", "config"] * (line.startswith("center") and "--config" not in line)
    status, errors = worker.submit(capped.command, tmp_path, words).result(120)
    assert status in (1, 2) and set(tmp_path.iterdir()) == before
    assert_one_line(errors, *parts)


def read_summary_file(path):
    return api.read_summary(path.rename(path.with_name("summary.json")).parent)


READERS = {
    "table": (api.read_tdoa, endless(HEADER), limits.LINE.fault),
    "long cell": (api.read_tdoa, text(lambda: HEADER + "x" * 90_000 + ",b,a,1,1,1\n"), "is not a time"),
    "capture": (api.read_capture, endless("PK"), limits.CAPTURE.fault),
    "deep summary": (read_summary_file, text(lambda: "[" * 900 + "]" * 900), limits.NESTING.fault),
    "long key": (read_summary_file, text(lambda: json.dumps({"format": 1, "a." * 30_000: 1})), "damaged"),
    "orbit": (read_orbit, endless("1 "), limits.LINE.fault),
    "large orbit": (read_orbit, endless("<", 3 * 10**9), limits.TEXT.fault),
    "packed line": (read_orbit, packed(b"1 ", b"1"), limits.LINE.fault),
    "packed XML": (read_orbit, packed(b"<oem>", b" "), limits.UNPACKED_ORBITS.cure),
    "packed lines": (read_orbit, packed(b"1 ", b"\n"), limits.LINES.fault),
    "deep list": (read_elements, text(lambda: '[{"MEAN_ANOMALY":' + "[" * 10**5), limits.NESTING.fault),
    "wide list": (read_elements, text(lambda: '[{"MEAN_ANOMALY":1}' + ",{}" * 10**7 + "]"), limits.ITEMS.fault),
    "OEM": (listed_burns, text(lambda: "META_START\n" + OEM_BURN * 5000), limits.BURNS_IN_OEM.fault),
    "outside": (partial(read_outside_file, paths=()), endless(""), limits.OUTSIDE_FILE.fault),
    "angles": (partial(read_observations, target=(), from_plate=True), endless("time,"), limits.LINE.fault),
    "plan": (partial(read_plan, target="sat"), endless("time\n", 10**7), limits.LINE.fault),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", READERS)
def test_a_reader_refuses_in_one_line(worker, tmp_path, case):
    read, write, fault = READERS[case]
    write(tmp_path / "in")
    assert_one_line(worker.submit(capped.refusal, read, tmp_path / "in").result(120), str(tmp_path), fault)


def test_an_overfull_folder_of_outside_orbits_is_reported_and_kept(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "OUTSIDE_FILES", limits.OUTSIDE_FILES._replace(most=2))
    (folder := tmp_path / "outside-orbits").mkdir()
    for name in "ab":
        (folder / name).touch()
    assert outside_paths(tmp_path) == ([folder / "a", folder / "b"], "")
    (folder / "c").touch()
    assert outside_paths(tmp_path) == ([], f"{folder}: {limits.OUTSIDE_FILES.fault}")


def test_the_manuals_table_states_each_limit_as_the_code_has_it():
    page = (Path(__file__).parents[1] / "docs/formats.md").read_text()
    section = page.partition("\n## Limits\n")[2].partition("\n## ")[0]
    stated = {
        (what.lower(), amount)
        for what, amounts in re.findall(r"^\| (.+) \| (\d.*) \|$", section, re.MULTILINE)
        for amount in amounts.split("; ")
    }
    assert stated == {(x.what.lower(), x.amount) for x in vars(limits).values() if isinstance(x, limits.Limit)}
