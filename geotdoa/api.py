"""The public Python API: reading the catalog, and reading and writing geotdoa's files.

docs/architecture.md describes it. Every other module may change.
"""

from typing import TYPE_CHECKING

from geotdoa.center_service.catalog.public import Catalog, Positions
from geotdoa.center_service.formats.tdoa.tdoa_table import read_tdoa, write_tdoa
from geotdoa.center_service.measurements.points import NormalPoint
from geotdoa.common.capture import Capture, IqCapture, file_name, pack_signs, unpack_signs
from geotdoa.common.capture_file import encode_capture, read_capture
from geotdoa.common.errors import GeotdoaError
from geotdoa.common.ftransform import f_array
from geotdoa.common.times import Label
from geotdoa.common.wgs84 import Position

if TYPE_CHECKING:
    from geotdoa.center_service.catalog.summary import Summary, read_summary

__all__ = [
    "Capture",
    "Catalog",
    "GeotdoaError",
    "IqCapture",
    "Label",
    "NormalPoint",
    "Position",
    "Positions",
    "Summary",
    "encode_capture",
    "f_array",
    "file_name",
    "pack_signs",
    "read_capture",
    "read_summary",
    "read_tdoa",
    "unpack_signs",
    "write_tdoa",
]


def __getattr__(name: str) -> object:
    """A summary needs the center's libraries, which a station that writes capture files does not have."""
    if name not in ("Summary", "read_summary"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from geotdoa.center_service.catalog import summary

    return getattr(summary, name)
