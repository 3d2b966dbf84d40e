"""The station's inputs past their limits: one line, from a process whose memory and CPU time are capped."""

import gzip
import os
import re
import subprocess
import sys

import pytest

from geotdoa.common.schedule import FILE_NAME, digest
from geotdoa.simulator.emulators.world import VirtualClock
from geotdoa.station_daemon.scheduling import ScheduleKeeper
from tests.station_daemon.recordings.test_gnuradio import header
from tests.station_daemon.recordings.test_users_files import BURST, CS16, PLACE, meta

_CAPS = "prlimit", "--as=700000000", "--cpu=10", "--core=0"
_MAIN = "import sys; from geotdoa.station_daemon.cli import main; sys.exit(main())"
IMPORT = "import", "--station", "kharkiv", "--target", "eutelsat-13b", "--out", "out"
SIGMF = *IMPORT, *PLACE, "--pps-delay-s", "0"
LARGE_BYTES = 10**10  # a sparse file takes no room

# The words before the file's name, its first bytes, its size if that is more, and the end of the limit's name.
CASES = {
    "large-metadata": (SIGMF, meta, LARGE_BYTES, "64 MiB for SigMF metadata"),
    "deep-metadata": (SIGMF, lambda: b'{"global":' + b"[" * 10**6, 0, "levels for nesting"),
    "many-values": (SIGMF, lambda: b'{"captures":[' + b"{}," * 10**7, 0, "values for SigMF metadata"),
    "many-captures": (SIGMF, lambda: meta(*[{}] * 200_001), 0, "bursts or headers"),
    "many-seconds": (SIGMF, lambda: meta(sample_rate=1), 0, "seconds, bursts or headers"),
    "many-channels": (SIGMF, lambda: meta(num_channels=10**5), 0, "64 channels"),
    "many-bursts": ((*IMPORT, *CS16, "--burst-samples", "2"), lambda: BURST, LARGE_BYTES, "bursts or headers"),
    "many-headers": (SIGMF, lambda: (header(8) + bytes(8)) * 200_001, 0, "bursts or headers"),
    "endless-replay": (("gps", "--replay"), lambda: gzip.compress(bytes(10**6)) * 10**4, 0, "no time in"),
}


@pytest.mark.slow
@pytest.mark.parametrize(("words", "make", "size_bytes", "message"), CASES.values(), ids=CASES)
def test_an_input_past_its_limit_gets_one_line(tmp_path, words, make, size_bytes, message):
    for name, data, least_bytes in ("r.bin", make(), size_bytes), ("r.sigmf-data", BURST, LARGE_BYTES):
        (tmp_path / name).write_bytes(data)
        os.truncate(tmp_path / name, max(len(data), least_bytes))
    child = subprocess.run(
        [*_CAPS, sys.executable, "-c", _MAIN, *words, tmp_path / "r.bin"],
        cwd=tmp_path,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
        timeout=200,
    )
    assert child.returncode == 1
    assert re.fullmatch(f"geotdoa-station: .*r.bin: .*over the limit of .*{message}.*\n", child.stderr)


@pytest.mark.parametrize(("depth", "message"), [(10**5, "levels"), (10**7, "fetch it again")])
def test_a_deep_or_a_large_schedule_is_named_and_not_used(tmp_path, depth, message):
    body = b"[" * depth
    (tmp_path / FILE_NAME).write_bytes(f"geotdoa-schedule 1 {digest(body)}\n".encode() + body)
    keeper = ScheduleKeeper("kharkiv", tmp_path, VirtualClock())
    assert keeper.schedule is None and message in keeper.fault
