"""A demo as `make demo` or `make demo-wide` runs it: its time, and its orbits against the truth.

python -m benchmarks.demo [--wide]
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

from support.demo_check import check_wide, run_and_check, run_demo

WIDE_LIMIT_S = 240  # on two idle cores


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--wide", action="store_true")
    is_wide = parser.parse_args().wide
    with tempfile.TemporaryDirectory() as name:
        folder, start_s = Path(name), time.monotonic()
        print(check_wide(folder, run_demo(folder, "--wide"), 6) if is_wide else run_and_check(folder))
        took_s = time.monotonic() - start_s
    print(f"the demo took {took_s:.0f} s")
    return int(is_wide and took_s > WIDE_LIMIT_S)


if __name__ == "__main__":
    sys.exit(main())
