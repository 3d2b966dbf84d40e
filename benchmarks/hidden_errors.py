"""Daily waves, drifts and offsets at each station in turn, and twelve random networks: does the sigma hold?

python -m benchmarks.hidden_errors      (about two minutes)
"""

import sys
import traceback

from support.hidden_errors import CASES


def main():
    missed = 0
    for check, cases in CASES.items():
        for case in cases:
            print(check.__name__, *case, flush=True)
            try:
                check(*case)
            except AssertionError:
                traceback.print_exc()
                missed += 1
    print(f"{missed} of {sum(map(len, CASES.values()))} cases are past their limits")
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
