import time
import weakref

from geotdoa.center_service.catalog.file_cache import read_once
from geotdoa.common.times import DAY_S


class Parsed:
    def __init__(self, path):
        self.text = path.read_text()


def test_a_file_is_parsed_once_and_neither_an_old_version_nor_an_unused_file_stays(tmp_path, monkeypatch):
    def written(name, text):
        (tmp_path / name).write_text(text)
        return weakref.ref(read_once(Parsed, tmp_path / name))

    first = written("monday", "first")
    assert read_once(Parsed, tmp_path / "monday") is first()
    second = written("monday", "second")
    assert first() is None and second().text == "second"
    later_s = time.monotonic() + 3 * DAY_S
    monkeypatch.setattr(time, "monotonic", lambda: later_s)
    assert written("thursday", "third")() and second() is None
