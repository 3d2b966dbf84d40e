"""All that a program can be written against, one fact a line.

The list of the newest release is made on that release's commit, and replaces the one before:

    python -m tests.surface ../shared/data > tests/fixtures/surface-VERSION.txt
"""

import argparse
import contextlib
import dataclasses
import importlib
import inspect
import io
import re
import shutil
import sys
import tempfile
from itertools import chain
from pathlib import Path
from typing import Literal, get_args, get_origin, get_type_hints
from unittest import mock

import numpy as np

from geotdoa import api
from geotdoa.center_service import cli as center
from geotdoa.center_service.catalog.events_file import Event
from geotdoa.center_service.config import CenterConfig
from geotdoa.simulator import cli as simulator
from geotdoa.station_daemon import cli as station
from geotdoa.station_daemon.config import StationConfig

PROGRAMS = {"geotdoa-center": center, "geotdoa-station": station, "geotdoa-sim": simulator}
NEEDS = " needs "  # in a line that names what a caller must give
# What a driver from outside the project imports, by docs/devices.md.
DEVICE_NAMES = {
    "gps.interface": ("Gps", "Report"),
    "scope.interface": ("Scope",),
    "clock": ("Clock",),
    "devices": ("DeviceError",),
    "config": ("StationConfig", "GpsSettings", "ScopeSettings"),
}


def surface(root, real_data):
    """The facts of the checkout at `root`, which must be the one that is imported."""
    return {*commands(), *config_keys(), *metrics(root), *tables(root, real_data), *python_names()}


def commands():
    for program, cli in PROGRAMS.items():
        for name in cli.COMMANDS:
            module = importlib.import_module(f"{cli.__package__}.commands.{name}" + "_" * (name == "import"))
            module.add_arguments(parser := argparse.ArgumentParser(add_help=False))
            yield from options(f"command {program} {name}", parser)


def options(command, parser):
    yield command
    positionals = [action for action in parser._actions if not action.option_strings]
    for action in parser._actions:
        for name in action.option_strings or [f"argument {positionals.index(action) + 1}"]:
            yield f"{command} {name}" + (" (a switch)" if action.nargs == 0 else "")
            if action.required and action.nargs != "*":
                yield f"{command}{NEEDS}{name}"
            if isinstance(action, argparse._SubParsersAction):
                for word, subparser in action.choices.items():
                    yield from options(f"{command} {word}", subparser)
            else:
                yield from (f"{command} {name} = {choice}" for choice in action.choices or ())


def config_keys():
    yield from fields("key center", CenterConfig)
    yield from fields("key station", StationConfig)


def fields(place, cls):
    """A dataclass's fields, with their choices and the fields of the dataclasses within them."""
    yield place
    for field in dataclasses.fields(cls):
        yield f"{place}.{field.name}"
        if field.default is field.default_factory is dataclasses.MISSING:
            yield f"{place}{NEEDS}{field.name}"
        for kind in kinds_within(get_type_hints(cls)[field.name]):
            if dataclasses.is_dataclass(kind):
                yield from fields(f"{place}.{field.name}", kind)
            elif get_origin(kind) is Literal:
                yield from (f"{place}.{field.name} = {choice}" for choice in get_args(kind))


def kinds_within(kind):
    yield kind
    for argument in get_args(kind):
        yield from kinds_within(argument)


def documented_metrics(page):
    """Names with their labels. A row may hold several, and a `*` stands for the center's and the station's."""
    for names, labels in re.findall(r"^\| (`geotdoa_[^|]*)\|([^|]*)\|", page, re.M):
        for name in re.findall(r"`(\w+)`", names):
            yield name, set(re.findall(r"\w+", labels))
    for name in re.findall(r"`\*_(\w+)`", page):
        yield f"geotdoa_station_{name}", {"station"}
        yield f"geotdoa_daemon_{name}", set()


def metrics(root):
    """From the manual, which tests/center_service/monitoring/test_docs.py holds equal to what is served."""
    for name, labels in documented_metrics((root / "docs" / "monitoring.md").read_text()):
        yield f"metric {name}"
        yield from (f"metric {name} by {label}" for label in sorted(labels))
    rules = (root / "packaging" / "prometheus" / "geotdoa.rules.yml").read_text()
    yield from (f"alert {name}" for name in re.findall(r"- alert: (\w+)", rules))


def tables(root, real_data):
    with tempfile.TemporaryDirectory() as scratch:
        for table, text in chain(
            center_tables(root / "tests" / "fixtures", Path(scratch)), station_tables(real_data, Path(scratch))
        ):
            header = text.splitlines()[0].split(",")
            yield from (f"table {table} column {number} {name}" for number, name in enumerate(header, 1))


def center_tables(fixtures, scratch):
    """Each table, as the real commands write it for small inputs."""
    store = shutil.copytree(fixtures / "store-1", scratch / "var")
    shutil.move(store / "center.toml", scratch / "stored.toml")
    catalog = shutil.copytree(fixtures / "catalog-1", scratch / "catalog")
    entry, config = catalog / "2016-06-11", scratch / "center.toml"
    printed(simulator, "captures", "--out", scratch / "captures", "--minutes", 1, "--seconds", 10)
    yield "truth.csv", (scratch / "captures" / "truth.csv").read_text()
    shutil.copy(scratch / "captures" / "center.toml", config)
    yield "correlate", printed(center, "correlate", scratch / "captures", "--config", config)
    yield "export", printed(center, "export", "--config", scratch / "stored.toml")
    yield "plan", printed(center, "plan", "--config", config)
    yield "compare", printed(center, "compare", entry, entry / "orbit.oem", "--config", config)
    yield "compare --summary", printed(center, "compare", entry, entry, "--config", config, "--summary")
    for command in "locate", "spectrum":
        yield command, printed(center, command, entry / "tdoa.csv", "--config", config)
    (built := scratch / "built").mkdir()
    printed(center, "process", entry / "tdoa.csv", "--config", shutil.copy(config, built))
    for name in "ephemeris.csv", "tdoa.csv", "catalog.csv":
        yield name, min(built.rglob(name)).read_text()


def station_tables(real_data, scratch):
    yield "gps", printed(station, "gps", "--replay", real_data / "tsip" / "thunderbolt.tsip")
    np.random.default_rng(0).normal(0, 3000, 40_000).astype("<i2").tofile(scratch / "iq.cs16")
    words = (
        "--start 2026-06-11T00:00:00Z --sample-rate-hz 50e6 --station a --target b --pps-delay-s 0 "
        "--lat-deg 50 --lon-deg 36 --height-m 160"
    )
    yield "import", printed(station, "import", scratch / "iq.cs16", "--out", scratch / "out", *words.split())
    (scratch / "station.toml").write_text('station = "a"\ntarget = "b"\n')
    with mock.patch("geotdoa.station_daemon.commands.edges.record_edges", return_value=(pair for pair in ())):
        yield "edges", printed(station, "edges", "--config", scratch / "station.toml")


def printed(cli, *words):
    with contextlib.redirect_stdout(io.StringIO()) as out:
        status = cli.main([str(word) for word in words])
    assert status == 0, words
    return out.getvalue()


def python_names():
    for name in api.__all__:
        yield from members(f"api {name}", getattr(api, name))
    yield from fields("api Summary", api.Summary)
    yield from fields("api Catalog.events", Event)
    for module, names in DEVICE_NAMES.items():
        for name in names:
            thing = getattr(importlib.import_module(f"geotdoa.station_daemon.{module}"), name)
            yield from members(f"device {module}.{name}", thing)


def members(place, thing):
    yield place
    is_protocol = getattr(thing, "_is_protocol", False)
    if callable(thing) and (inspect.isroutine(thing) or dataclasses.is_dataclass(thing)):
        yield from parameters(place, thing)
    for name in vars(thing) if inspect.isclass(thing) else ():
        if not name.startswith("_"):
            yield from members(f"{place}.{name}", getattr(thing, name))
            if is_protocol:  # a driver has to offer each member, so a new one would break it
                yield f"{place}{NEEDS}{name}"


def parameters(place, function):
    for number, parameter in enumerate(inspect.signature(function).parameters.values(), 1):
        position = "by name" if parameter.kind is parameter.KEYWORD_ONLY else number
        yield f"{place} parameter {position} {parameter.name}"
        if parameter.default is parameter.empty:
            yield f"{place}{NEEDS}{parameter.name}"


def breaks(released, present):
    """What a program written against the `released` facts would miss, or would now have to give."""
    gone = {f"gone: {fact}" for fact in released - present if NEEDS not in fact}
    demands = {fact for fact in present - released if NEEDS in fact and fact.split(NEEDS)[0] in released}
    return sorted(gone | {f"new: {fact}" for fact in demands})


if __name__ == "__main__":
    print(*sorted(surface(Path.cwd(), Path(sys.argv[1]))), sep="\n")
