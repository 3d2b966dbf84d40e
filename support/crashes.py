"""A center that is killed while stations send to it, and the comparison of its points with a clean run's."""

import ftplib
import io
import random
import resource
import threading
import time
from contextlib import redirect_stdout, suppress

from geotdoa.center_service.cli import main
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.store.reader import read_store
from geotdoa.center_service.store.records import Counter
from geotdoa.common.config import load_config
from support.center import (
    NAMES,
    TARGET,
    children,
    counts,
    files_in,
    ftp_address,
    is_alive,
    log_in,
    put,
    serving,
    signal_file,
    upload,
    wait_for,
    write_config,
    write_files,
)


class Stations:
    """Each forgets a file as soon as the center confirms it, and sends the others again."""

    def __init__(self, files, seed):
        self.unsent, self.random = sorted(files), random.Random(seed)
        self.random.shuffle(self.unsent)

    def send(self, address, count=None):
        """Send until done, or until the center fails. Returns the error."""
        try:
            for name, data in self.unsent[:count]:
                with log_in(address, name.partition("_")[0]) as ftp:
                    if self.random.random() < 0.3:
                        self.break_off(address, name, data)
                    self.random.choice([upload, upload, put])(ftp, name, data)
                    self.unsent.remove((name, data))
        except ftplib.error_perm as error:
            raise AssertionError(f"a good file was refused: {error}") from None
        except ftplib.all_errors as error:
            return error

    def break_off(self, address, name, data):
        ftp = log_in(address, name.partition("_")[0])
        with (
            suppress(ftplib.error_perm),
            ftp.transfercmd(f"STOR {name}{self.random.choice(['', '.part'])}") as link,
        ):
            link.sendall(data[: self.random.randrange(len(data))])
        with suppress(ftplib.Error):
            ftp.voidresp()
        ftp.close()


def table(config_path):
    with redirect_stdout(io.StringIO()) as printed:
        assert main(["export", "--config", str(config_path)]) == 0
    return printed.getvalue()


def finish_and_compare(config_path, process, address, stations, files, tmp_path):
    config = load_config(config_path, CenterConfig)
    assert stations.send(address) is None
    with read_store(config.data_dir) as store:
        wait_for(lambda: not files_in(config, "inbox") and not store.backlog(TARGET).waiting)
        assert store._rows("PRAGMA integrity_check") == [("ok",)]
    process.terminate()
    assert "Traceback" not in process.communicate()[1] and process.returncode == 0
    clean = write_config(tmp_path / "clean")
    assert (
        main(["process", "--config", str(clean), "--workers=1", str(write_files(tmp_path / "all", files))]) == 0
    )
    wanted = table(clean)
    assert wanted.count("\n") == 1 + len(files) // 3 * 2
    assert table(config_path) == wanted
    assert sum(counts(config, Counter.FILES_ACCEPTED).values()) == len(files)
    assert {data for name, data in files_in(config, "archive").items() if name.endswith(".zip")} == {
        data for _, data in files
    }
    assert {reason for _, reason in counts(config, Counter.FILES_REJECTED)} <= {"cut"}


def run_with_kills(tmp_path, kills, minutes):
    files = [signal_file(name, minute) for minute in range(minutes) for name in NAMES]
    path, draw = write_config(tmp_path, pipeline={"workers": 2}), random.Random(kills)
    dropped, stations = files[::5], Stations(set(files) - set(files[::5]), kills)
    stations.unsent.sort(key=lambda file: file[0][-20:-8])  # partners come within ten minutes
    for life in range(kills):
        write_files(tmp_path / "var" / "inbox", dropped[life::kills])
        with serving(path) as process:
            if life % 5 == 2:
                time.sleep(draw.uniform(0, 1))  # while it starts
                continue
            address, share = ftp_address(process), 2 * len(stations.unsent) // (kills - life + 1)
            if life % 5 == 1:  # as on a full disk, writes past a point fail
                resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (draw.randrange(120_000), -1))
                stations.send(address, 1)
                assert process.poll() is None
                resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (-1, -1))
            workers = []

            def kill(process=process, workers=workers):
                workers += children(process.pid)
                process.kill()

            killer = threading.Timer(draw.uniform(0, draw.choice([0.3, 2.0])), kill)
            killer.start()
            stations.send(address, share)
            killer.join()
        wait_for(lambda workers=workers: not any(map(is_alive, workers)), 60)
    with serving(path) as process:
        finish_and_compare(path, process, ftp_address(process), stations, files, tmp_path)
