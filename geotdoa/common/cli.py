"""What the three commands share: subcommands, logging, and errors without tracebacks."""

import argparse
import importlib
import logging
import math
import os
import re
import sys
from collections.abc import Callable, Mapping, Sequence
from functools import partial

from geotdoa import __version__
from geotdoa.common import limits
from geotdoa.common.config import Address, parse_address
from geotdoa.common.errors import GeotdoaError, UsageError
from geotdoa.common.limits import Limit
from geotdoa.common.times import parse_time

_LEAKS_FROM, _MENDED_IN = (3, 12), (3, 12, 7)  # versions of Python; Ubuntu 24.04 has 3.12.3


def run_program(
    program: str, about: str, package: str, commands: Mapping[str, str], argv: Sequence[str] | None
) -> int:
    """Run one of `commands` (name: one line of help) and return its exit status.

    A command is the module `<package>.<name>` (with `_` after the name `import`). Its docstring is its help and
    holds an example, `add_arguments(parser)` declares its options and `run(args)` returns the exit status.
    Only the chosen module is imported, so that no command pays for another's libraries.
    """
    stop_interning_where_it_leaks()
    words = list(sys.argv[1:] if argv is None else argv)
    parser = argparse.ArgumentParser(
        program, description=about, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--version", action="version", version=f"{program} {__version__}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in commands.items():
        subparser = subparsers.add_parser(name, help=summary, formatter_class=parser.formatter_class)
        if words[:1] == [name]:
            try:
                module = importlib.import_module(f"{package}.{name}{'_' * (name == 'import')}")
            except ModuleNotFoundError as error:  # as where only the station's libraries are installed
                print(
                    f"{program}: {name} needs {error.name}; install geotdoa with its libraries", file=sys.stderr
                )
                return 1
            subparser.description = module.__doc__
            subparser.add_argument("--version", action="version", version=f"{program} {__version__}")
            # Before Python 3.14, argparse takes a value such as -215e-6 for an option.
            subparser._negative_number_matcher = re.compile(r"-\.?\d")
            subparser.set_defaults(run=module.run)
            module.add_arguments(subparser)
    try:
        args = parser.parse_args(words)
        logging.basicConfig(level=logging.INFO, format="%(levelname)s %(message)s")
        status: int = args.run(args)
        sys.stdout.flush()
        return status
    except GeotdoaError as error:
        print(f"{program}: {error}", file=sys.stderr)
        return error.exit_status
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        print(f"{program}: {place}{error.strerror or error}", file=sys.stderr)
        return 1
    except MemoryError:
        print(f"{program}: out of memory; give it a smaller file or a shorter span", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130


def time_argument(text: str) -> float:
    """An argparse type: an ISO 8601 date or time, as Unix time."""
    try:
        return parse_time(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def address_argument(text: str) -> Address:
    """An argparse type: `host:port`."""
    try:
        return parse_address(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def finite_number(text: str) -> float:
    """An argparse type: any number but nan and inf."""
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a number")


def positive_number(text: str) -> float:
    """An argparse type: a number above zero."""
    if (value := finite_number(text)) <= 0:
        raise argparse.ArgumentTypeError(f"{text!r} must be above zero")
    return value


def positive_count(text: str, limit: Limit = limits.COUNT) -> int:
    """An argparse type: a whole number from 1 up."""
    if not text.isdecimal() or float(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 1 up")
    limit.check(text, float(text), UsageError)
    return int(text)


def count_within(limit: Limit) -> Callable[[str], int]:
    """An argparse type: a whole number from 1 up to the limit."""
    return partial(positive_count, limit=limit)


def stop_interning_where_it_leaks() -> None:
    """Keep a long-running process from growing by 107 bytes with each file that it handles.

    pathlib interns each file's name, and some versions of Python never free an interned string.
    """
    if _LEAKS_FROM <= sys.version_info[:3] < _MENDED_IN:
        sys.intern = str
