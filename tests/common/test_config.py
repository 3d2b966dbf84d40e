from dataclasses import dataclass

import pytest

from geotdoa.common.config import load_config, setting
from geotdoa.common.errors import UsageError


@dataclass(frozen=True)
class Config:
    name: str = setting("", "A name.")


@pytest.mark.parametrize(
    "text",
    [
        "name = " + "[" * 5000 + "]" * 5000,
        "name = " + "{a = " * 5000 + "1" + "}" * 5000,
        "[name" + ".a" * 1500 + "]",  # this one parses, but is too deep to be quoted in a message
        "name = " + "9" * 5000,
    ],
    ids=["arrays", "inline tables", "dotted key", "digits"],
)
def test_a_config_beyond_the_limits_of_python_is_refused_in_one_line(tmp_path, text):
    (tmp_path / "a.toml").write_text(text)
    with pytest.raises(UsageError, match=r"a\.toml: [^\n]+$"):
        load_config(tmp_path / "a.toml", Config)
