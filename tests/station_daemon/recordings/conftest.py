import pytest

from geotdoa.common.capture_file import read_capture
from geotdoa.station_daemon.cli import main


@pytest.fixture
def run(tmp_path):
    def run(*words, station="kharkiv", status=0):
        names = ["--station", station, "--target", "eutelsat-13b", "--out", tmp_path / "out"]
        assert main(["import", *map(str, [*words, *names])]) == status
        return [read_capture(path) for path in sorted(tmp_path.glob(f"out/{station}_*"))]

    return run


@pytest.fixture
def save(tmp_path):
    def save(files):
        """The first of them."""
        for name, data in files.items():
            (tmp_path / name).write_bytes(data)
        return tmp_path / next(iter(files))

    return save
