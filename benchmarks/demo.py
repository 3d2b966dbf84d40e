"""The demo with its defaults, as `make demo` runs it: its time, and its orbits against the truth.

python -m benchmarks.demo
"""

import tempfile
import time
from pathlib import Path

from support.demo_check import run_and_check

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        start_s = time.monotonic()
        print(run_and_check(Path(folder)))
        print(f"the demo took {time.monotonic() - start_s:.0f} s")
