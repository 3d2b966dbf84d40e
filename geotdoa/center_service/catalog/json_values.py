"""Dataclasses to the values of a JSON file and back, by pydantic."""

import json
from collections.abc import Callable
from dataclasses import field
from functools import cache
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import BeforeValidator, PlainSerializer, TypeAdapter, ValidationError

from geotdoa.common.errors import InputError, NewerFormat
from geotdoa.common.nesting import parse_json
from geotdoa.common.text import read_text
from geotdoa.common.times import format_time, parse_time

T = TypeVar("T")
# A Unix time, which the file holds as ISO 8601 text.
Time = Annotated[float, BeforeValidator(lambda text: parse_time(str(text))), PlainSerializer(format_time)]

_adapter: Callable[[Any], TypeAdapter[Any]] = cache(TypeAdapter)


def instant(key: str, **default: Any) -> Any:
    """Declares the file's key for a field of the type `Time`, whose own name ends in its unit."""
    return field(metadata={"alias": key}, **default)


def plain(value: Any) -> Any:
    """What `json` can write. numpy's numbers become Python's, and those that are not finite become None."""
    adapter = _adapter(type(value))
    return json.loads(adapter.dump_json(value, by_alias=True, fallback=lambda n: n.item(), warnings=False))


def read_typed(path: Path, kind: type[T], newest_format: int, cure: str) -> T:
    """A JSON file that states its `format`. Unknown keys are skipped.

    Raises NewerFormat, or InputError with the `cure` for damage.
    """
    try:
        document = parse_json(read_text(path))
        if (stated := document["format"]) > newest_format:
            raise NewerFormat(f"{path}: format {stated} is newer than {newest_format}; upgrade geotdoa")
        value: T = _adapter(kind).validate_python(document)
        return value
    except ValidationError as error:
        first = error.errors()[0]
        cause = f"{'.'.join(map(str, first['loc']))}: {first['msg']}".removeprefix(": ")
    except (ValueError, TypeError, KeyError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)
    raise InputError(f"{path}: damaged ({cause}); {cure}")
