"""The folder `outside-orbits/`, which holds other people's orbits and the user's notes on them."""

from collections.abc import Callable, Collection
from dataclasses import replace
from pathlib import Path

from geotdoa.center_service.approaches.settings import OutsideNote
from geotdoa.center_service.approaches.uncertain_orbit import UncertainOrbit, read_outside_orbits
from geotdoa.center_service.formats.orbits.orbit_files import bare_name
from geotdoa.center_service.formats.orbits.satellites import is_called
from geotdoa.center_service.network.targets import Target
from geotdoa.center_service.store.folders import OUTSIDE_ORBITS
from geotdoa.common import limits
from geotdoa.common.config import load_config
from geotdoa.common.errors import InputError

NOTE_SUFFIX = ".toml"
_TEMPORARY = (".part", ".tmp", ".filepart", ".crdownload", "~")


def outside_paths(data_dir: Path) -> tuple[list[Path], str]:
    """The orbit files and their notes, but for those that are still being copied. Or why there are none."""
    folder = data_dir / OUTSIDE_ORBITS
    try:
        paths = sorted(folder.iterdir()) if folder.is_dir() else []
    except OSError as error:
        return [], cause_of(error)
    if len(paths) > limits.OUTSIDE_FILES.most:
        return [], printable(f"{folder}: {limits.OUTSIDE_FILES.fault}")
    return [p for p in paths if not p.name.startswith(".") and not p.name.endswith(_TEMPORARY)], ""


def read_outside_file(path: Path, paths: Collection[Path]) -> list[UncertainOrbit]:
    """With its note, if that is among the folder's `paths`."""
    if not path.is_file():
        raise InputError(f"{path} is no plain file; take it away")
    limits.OUTSIDE_FILE.check(path, path.stat().st_size)
    note = note_beside(path, paths.__contains__)
    return [
        replace(orbit, source=printable(path.name), name=printable(orbit.name), radius_m=note.radius_m)
        for orbit in read_outside_orbits(path, note.sigmas_m)
    ]


def note_beside(path: Path, is_there: Callable[[Path], bool] = Path.is_file) -> OutsideNote:
    """What the user has stated of an orbit file. Raises GeotdoaError."""
    beside = (path.with_name(name + NOTE_SUFFIX) for name in (path.name, path.stem, bare_name(path)))
    note = next(filter(is_there, beside), None)
    return load_config(note, OutsideNote) if note else OutsideNote()


def is_orbit_of(orbit: UncertainOrbit, name: str, target: Target) -> bool:
    """By its name or its numbers."""
    known_as = map(str, filter(None, (name, target.norad_id, target.cospar_id)))
    return any(is_called(label, orbit.norad_id, orbit.cospar_id, orbit.name) for label in known_as)


def cause_of(error: Exception) -> str:
    return printable(f"{error.filename}: {error.strerror}" if isinstance(error, OSError) else str(error))


def printable(text: str) -> str:
    """A file's name need not be UTF-8."""
    return text.encode(errors="backslashreplace").decode()
