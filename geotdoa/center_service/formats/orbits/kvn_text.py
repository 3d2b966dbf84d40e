"""Any text as KVN allows it: printable ASCII in lines of up to 254, where readers take brackets for a unit."""

import re
from textwrap import wrap

from geotdoa.center_service.formats.text.participants import punycode_name


def kvn_value(text: str) -> str:
    """A name is spelled as in our TDMs."""
    return _printable(punycode_name(text))[:200]


def comment_lines(text: str) -> list[str]:
    return wrap(_printable(" ".join(text.split())), 110)


def _printable(text: str) -> str:
    return re.sub(r"[\[\]=]", "_", text.encode("unicode_escape").decode())
