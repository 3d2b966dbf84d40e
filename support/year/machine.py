"""The clock, the threads, the processes and the disks that the center runs on. Its own code is unchanged."""

import errno
import importlib
import os
import pkgutil
import shutil
import threading
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

from geotdoa import center_service
from geotdoa.center_service.ingest.ftp_session import Session
from geotdoa.center_service.runner.pool import Processes
from geotdoa.center_service.runner.repeater import Repeater
from geotdoa.center_service.store.database import StoreError
from geotdoa.center_service.store.writer import Store
from geotdoa.common.errors import GeotdoaError
from support.loop import ThisProcess

DISK_BYTES = 10**12
_MOST_ROUNDS = 10_000


class Machine:
    def __init__(self, now_s, data_dir):
        self.now_s, self.clock_error_s = now_s, 0.0
        self.free_bytes = {}  # below the folders that are short of space; at 0, writes fail
        self.is_dead = False
        self._data_dir, self._image = data_dir, data_dir.with_name("at-the-kill")
        self._fuse = None
        self._loops = []

    @contextmanager
    def installed(self):
        clock = {"time": lambda: self.now_s + self.clock_error_s, "monotonic": lambda: self.now_s}
        stand_ins = {
            "time": (time, SimpleNamespace(**vars(time) | clock)),
            "Repeater": (Repeater, self._new_loop),
            "Processes": (Processes, lambda *_, **__: ThisProcess()),  # Java's start would cost more than a fit
        }
        found = pkgutil.walk_packages(center_service.__path__, f"{center_service.__name__}.")
        with ExitStack() as stack:
            for module in [importlib.import_module(each.name) for each in found]:
                for name, (real, stand_in) in stand_ins.items():
                    if vars(module).get(name) is real and module.__name__ != Repeater.__module__:
                        stack.enter_context(patch.object(module, name, stand_in))
            stack.enter_context(patch.object(os, "fsync", self._fsync))
            stack.enter_context(patch.object(shutil, "disk_usage", self._disk_usage))
            stack.enter_context(patch.object(Store, "transaction", self._watched(Store.transaction)))
            stack.enter_context(patch.object(Session, "auth_failed_timeout", 0.001))
            yield

    def run_stages(self):
        """Step each stage that is due or was woken, until all of them wait."""
        self._loops = [loop for loop in self._loops if not loop.is_stopped]
        for _ in range(_MOST_ROUNDS):
            steps = sum(loop.step_if_due(self.now_s) for loop in self._loops)
            if self.is_dead or not steps:
                return
        raise AssertionError("a stage never waits")

    def kill_at(self, place, writes):
        """Have the center die at one of its coming writes to a folder, or to "store"."""
        self._fuse = self._fuse or (place, writes)

    @contextmanager
    def sparing(self):
        """For the admin's commands, which are other processes."""
        fuse, self._fuse = self._fuse, None
        yield
        self._fuse = fuse

    def go_back_to_the_kill(self):
        """All that the center wrote since then is undone, its tidying up included."""
        shutil.rmtree(self._data_dir)
        self._image.rename(self._data_dir)
        self.is_dead = False

    def _new_loop(self, name, step, limit_s, wake=None):
        if name == "FTP":  # it waits for the stations, and not for a time
            return Repeater(name, step, limit_s, wake)
        self._loops.append(_SteppedLoop(name, step, wake))
        return self._loops[-1]

    def _free(self, path):
        short = (free for folder, free in self.free_bytes.items() if Path(path).is_relative_to(folder))
        return next(short, DISK_BYTES)

    def _disk_usage(self, path):
        return SimpleNamespace(total=DISK_BYTES, free=self._free(path))

    def _fsync(self, file):
        path = Path(f"/proc/self/fd/{file if isinstance(file, int) else file.fileno()}").readlink()
        if path.is_relative_to(self._data_dir):
            self._note_write(path.relative_to(self._data_dir).parts, OSError(errno.EIO, "killed"))
        if not self._free(path) and path.is_file():
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    def _watched(self, transaction):
        @contextmanager
        def watched(store):
            self._note_write(["store"], StoreError("killed"))
            with transaction(store):
                changes = store._connection.total_changes
                yield
                if not self._free(store.path) and store._connection.total_changes > changes:
                    raise StoreError("database or disk is full")
            self._note_write(["store"], StoreError("killed"))

        return watched

    def _note_write(self, places, death):
        if self._fuse and self._fuse[0] in places:
            place, writes = self._fuse
            self._fuse = (place, writes - 1) if writes > 1 else None
            if not self._fuse:
                shutil.copytree(self._data_dir, self._image, symlinks=True, copy_function=_freeze)
                self.is_dead = True
        if self.is_dead:  # so that no station hears of a success
            raise death


def _freeze(source, copy):
    """Only the database is changed in place."""
    (shutil.copy if "sqlite" in Path(source).name else os.link)(source, copy)


class _SteppedLoop:
    """A `Repeater` with no thread. An error that the real one would log as a bug ends the run."""

    is_stuck = False

    def __init__(self, name, step, wake):
        self.name, self.is_stopped = name, False
        self._step, self._wake, self._due_s = step, wake or threading.Event(), 0.0

    def step_if_due(self, now_s):
        if self.is_stopped or not (now_s >= self._due_s or self._wake.is_set()):
            return False
        self._wake.clear()
        try:
            self._due_s = now_s + self._step()
        except (OSError, GeotdoaError):
            self._due_s = now_s + 2.0
        return True

    def ask_to_stop(self):
        self.is_stopped = True

    def join(self, timeout_s):
        return True
