"""Writes docs/configuration.md from the settings that the code declares: `make docs`."""

import dataclasses
import json
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path
from types import UnionType
from typing import Literal, Union, get_args, get_origin, get_type_hints

from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.network.stations import Change, Site
from geotdoa.common.config import REQUIRED, Address
from geotdoa.station_daemon.config import StationConfig

PAGE = Path(__file__).parents[1] / "docs" / "configuration.md"
INTRO = """\
<!-- Made by `make docs` from the `setting()` declarations in the code. Edit those. -->
# Configuration

A station and the center each read one TOML file, named with `--config`. The defaults are
`/etc/geotdoa/station.toml` and `/etc/geotdoa/center.toml`, and [packaging/](../packaging/) has samples.

- Units stand in the key's name. Times are UTC unless they carry an offset.
- A relative path starts from the folder of the config file.
- The file may have the [encodings of a table](formats.md#csv-tables).
- An unknown key or a bad value stops the command with exit status 2, and a message that says what is allowed.
- Names may hold letters, digits, `_`, `.`, `+` and `-`.
- An edit takes effect at a [reload](upkeep.md#change-the-config).

A small center:

```toml
reference = "mykolaiv"

[target.eutelsat-13b]
longitude_deg = 13.0

[station.mykolaiv]
hardware_delay_m = 0   # the other delays count from this one

[station.kharkiv]
hardware_delay_m = 13.9

[[station.kharkiv.change]]   # optional: a new cable, from this date on
since = 2024-03-01
hardware_delay_m = 15.2
```
"""


def page():
    parts = [INTRO, "## Center\n", *sections(CenterConfig), "## Station\n", *sections(StationConfig)]
    return "\n".join(parts)


def sections(cls, place=""):
    """The table of a dataclass's own keys, then a section for each table below it."""
    hints, rows, below = get_type_hints(cls), [], []
    inherited = {field.name for field in dataclasses.fields(Site)} if cls is Change else set()
    for field in dataclasses.fields(cls):
        if field.name in inherited:
            continue
        kind, doc = hints[field.name], field.metadata["doc"]
        table, heading = table_of(kind, place + field.name)
        if table is None:
            meaning, _, unset = doc.partition(" Default: ")
            cells = f"`{field.name}`", unset[:-1] or default(field), meaning + values(kind, meaning)
            rows.append(f"| {' | '.join(cells)} |\n")
            continue
        more = " It takes the position and calibration keys above, and:" if table is Change else ""
        below += [f"### `{heading}`\n\n{doc}{more}\n", *sections(table, heading.strip("[]") + ".")]
    return ["| Key | Default | Meaning |\n| --- | --- | --- |\n" + "".join(rows), *below]


def table_of(kind, name):
    if get_origin(kind) in (UnionType, Union):
        return table_of(get_args(kind)[0], name)
    if dataclasses.is_dataclass(kind):
        return kind, f"[{name}]"
    if get_origin(kind) is Mapping:
        return get_args(kind)[1], f"[{name}.NAME]"
    if get_origin(kind) is tuple and dataclasses.is_dataclass(get_args(kind)[0]):
        return get_args(kind)[0], f"[[{name}]]"
    return None, None


def values(kind, meaning):
    """What a key's name and meaning do not show. A number's range is in the message that refuses it."""
    origin, arguments = get_origin(kind), get_args(kind)
    if origin in (UnionType, Union):
        return values(arguments[0], meaning) + " It may be a list." * (
            get_origin(arguments[1]) is tuple and "list" not in meaning
        )
    if origin is Literal:
        *others, last = (f"`{json.dumps(choice)}`" for choice in arguments)
        return f" Give {', '.join(others)} or {last}."
    return " Give a list." * (origin is tuple)


def default(field):
    value = field.default
    if value is None or value is REQUIRED:
        return "" if value is None else "required"
    if isinstance(value, datetime):
        return f"`{value.date()}`"
    if isinstance(value, float):
        return f"`{value:g}`"
    return f"`{json.dumps(str(value) if isinstance(value, Path | Address) else value)}`"


if __name__ == "__main__":
    PAGE.write_text(page())
