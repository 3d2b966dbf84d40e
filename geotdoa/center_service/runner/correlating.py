"""Many minutes through the correlator at once, on this machine or a cluster."""

import logging
import os
import sys
import time
from collections.abc import Iterable, Iterator, Sequence

from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.correlation.jobs import Jobs, MinuteJob, run_configured
from geotdoa.center_service.correlation.results import MinuteResult
from geotdoa.center_service.runner.parallel_map import ordered_map

log = logging.getLogger(__name__)
_REDRAW_S, _LOG_EVERY_S = 0.2, 10.0
_MINUTES_PER_WORKER = 25  # fewer are done before a worker has started


def run_jobs(
    jobs: Jobs | Sequence[MinuteJob],
    config: CenterConfig,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    seconds: bool = False,
    progress: bool = True,
) -> Iterator[MinuteResult]:
    """The jobs' results in their order, with only a few held at a time.

    They are computed on the Dask cluster at `scheduler`, or else by `workers` processes (default: all cores).
    """
    count = len(jobs)
    workers = workers or min(len(os.sched_getaffinity(0)), 1 + count // _MINUTES_PER_WORKER)
    results = ordered_map(run_configured, jobs, (config, seconds), min(workers, count), scheduler)
    return _with_progress(results, count) if progress else results


def _with_progress(results: Iterable[MinuteResult], minutes: int) -> Iterator[MinuteResult]:
    """Pass results on, and show how far they are: in place on a terminal, else now and then in the log."""
    in_place = sys.stderr.isatty() and not sys.stdout.isatty()
    started = shown = time.monotonic()
    for done, result in enumerate(results, 1):
        yield result
        now = time.monotonic()
        if now - shown >= (_REDRAW_S if in_place else _LOG_EVERY_S):
            shown, left_s = now, (now - started) * (minutes - done) / done
            text = f"{done} of {minutes} minutes correlated, {left_s:.0f} s to go"
            if in_place:
                print(text, end="\x1b[K\r", file=sys.stderr, flush=True)
            else:
                log.info("%s", text)
    if in_place:
        print(end="\x1b[K", file=sys.stderr)
    log.info("%d of %d minutes correlated in %.1f s", minutes, minutes, time.monotonic() - started)
