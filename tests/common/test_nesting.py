import json
import tomllib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from geotdoa.common import limits
from geotdoa.common.nesting import check_toml, parse_json

MOST = limits.NESTING.most
TRICKY = st.text("[]{}\"'\\#.,=\n a", max_size=8)


@given(TRICKY, TRICKY)
def test_json_is_read_up_to_the_limit_whatever_its_strings_hold(key, word):
    value = word
    for level in range(MOST):
        value = [word, value] if level % 2 else {key: value}
    assert parse_json(json.dumps(value)) == parse_json(json.dumps(value).encode("utf-16")) == value
    with pytest.raises(ValueError, match="line 2: over the limit of 32 levels"):
        parse_json("\n" + json.dumps([value]))


@given(TRICKY)
def test_toml_is_read_up_to_the_limit_whatever_its_strings_and_comments_hold(word):
    basic, literal = json.dumps(word), word.replace("'", "").replace("\n", "")
    strings = f"""{basic}, ""{basic}"", '{literal}', \'\'\'\n'a{literal}\'\'\'\', # {word!r}\n"""

    def nested(levels):
        return f"key = {f'[{strings}' * levels}{']' * levels}\nnumbers = [{'0.5, ' * 99}]"

    assert tomllib.loads(nested(MOST))["key"][:3] == [word, word, literal]
    check_toml(nested(MOST))
    with pytest.raises(ValueError, match="over the limit of 32 levels"):
        check_toml(nested(MOST + 1))
