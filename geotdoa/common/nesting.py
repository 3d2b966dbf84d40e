"""Bounds on the nesting of JSON and TOML. They are checked first, since the parsers have none of their own."""

import json
import re
from typing import Any

from geotdoa.common import limits

# A string that is never closed runs as far as it can, so that no text is searched twice.
_JSON_STRING = r'"(?:[^"\\]++|\\.)*+"?'
_TOML_STRING_OR_COMMENT = (
    r'"""(?:[^"\\]++|\\.|"(?!""))*+"{0,5}|'
    r"'''(?:[^']++|'(?!''))*+'{0,5}|"
    rf"{_JSON_STRING}|'[^']*+'?|#[^\n]*+"
)
# Each pattern takes all up to the next mark that changes the depth.
_JSON_MARK = re.compile(rf'(?:[^][{{}}"]++|{_JSON_STRING})*+([][{{}}]|\Z)', re.DOTALL)
_TOML_MARK = re.compile(
    rf"""(?:[^][{{}}"'#.,=\n]++|{_TOML_STRING_OR_COMMENT})*+([][{{}}.,=\n]|\Z)""", re.DOTALL
)


def parse_json(text: str | bytes, **options: Any) -> Any:
    """As `json.loads`. Raises ValueError, also past a limit."""
    check_json(text if isinstance(text, str) else text.decode(json.detect_encoding(text), "replace"))
    return json.loads(text, **options)


def most_json_values(text: str) -> int:
    """An upper bound that takes no parsing, since a comma or a closing bracket follows each."""
    return sum(map(text.count, ",]}"))


def check_json(text: str) -> None:
    """Raises ValueError, which names the line, past a limit."""
    if most_json_values(text) > limits.ITEMS.most:
        raise ValueError(limits.ITEMS.fault)
    if text.count("[") + text.count("{") > limits.NESTING.most:  # for speed alone
        _check_depth(text, _JSON_MARK)


def check_toml(text: str) -> None:
    """Raises ValueError, which names the line, past the limit. Each part of a dotted key is a level."""
    _check_depth(text, _TOML_MARK)


def _check_depth(text: str, marks: re.Pattern[str]) -> None:
    brackets = dots = 0
    for match in marks.finditer(text):
        brackets += (match[1] in ("[", "{")) - (match[1] in ("]", "}"))
        dots = dots + 1 if match[1] == "." else 0
        if brackets + dots > limits.NESTING.most:
            line = text.count("\n", 0, match.end()) + 1
            raise ValueError(f"line {line}: {limits.NESTING.fault}")
