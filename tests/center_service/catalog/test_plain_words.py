"""No key of the config stands in a sentence for the operator."""

import ast
import re
from datetime import date
from pathlib import Path

import pytest

from geotdoa import center_service
from geotdoa.center_service.catalog.plain_words import plain_words
from geotdoa.center_service.products.index import write_index

ROOT = Path(center_service.__file__).parent
_NAMES = re.findall(r"^\| `([\w.]+)`", (ROOT.parents[1] / "docs" / "configuration.md").read_text(), re.M)
_KEYS = "|".join({name.rpartition(".")[2] for name in _NAMES if "_" in name})
KEY = re.compile(
    rf"\b({_KEYS})\b|\[(pipeline|fit|current|station|target)\b|\b(pipeline|fit|current)\.[a-z]| --[a-z]"
)

# Modules that word findings and reasons, and those whose errors can become one.
FOR_OPERATOR = ("pipeline/days.py", "pipeline/current_rules.py", "orbit/estimation/*findings.py")
FOR_OPERATOR += ("orbit/estimation/verdict.py", "catalog/report/error_words.py", "catalog/headline.py")
FOR_OPERATOR += ("catalog/overlap.py", "catalog/misplacement.py", "catalog/target_state.py")
REWORDED = ("orbit/estimation/*.py", "orbit/model/*.py", "orbit/burns/*.py", "orbit/dynamics/*.py")
REWORDED += ("measurements/table_check.py", "network/coordinate_typos.py", "orekit/jvm.py")


def sentences(patterns):
    """The modules' texts, but for docstrings and what goes only to the log."""
    for path in (path for pattern in patterns for path in ROOT.glob(pattern) if path.stem != "settings"):
        nodes = list(ast.walk(ast.parse(path.read_text())))
        unseen = [n for n in nodes if isinstance(n, ast.Expr) and ast.unparse(n).startswith(("'", '"', "log."))]
        unseen += [n for n in nodes if isinstance(n, ast.Assign) and ast.unparse(n).startswith("cure = f'GPS")]
        skipped = {inner for node in unseen for inner in ast.walk(node)}
        for node in nodes:
            if isinstance(node, ast.Constant) and " " in str(node.value) and node not in skipped:
                yield str(node.value)


def test_findings_and_reasons_name_no_key():
    own = list(sentences([*FOR_OPERATOR, "store/positions.py", "pipeline/fitting.py", "catalog/entry.py"]))
    assert len(own) > 100 and [text for text in own if KEY.search(text)] == []


def test_the_checks_of_the_input_lose_their_keys_on_the_way():
    with_keys = [text for text in sentences(REWORDED) if KEY.search(text)]
    assert len(with_keys) > 5 and [text for text in with_keys if KEY.search(plain_words(text))] == []


@pytest.mark.parametrize(
    ("stored", "shown"),
    [
        ("too little data: 3 epochs; the gate in [pipeline] asks for 360 epochs", "an orbit takes 360 epochs"),
        (
            "Station a is configured 90 m from where its GPS put it at noon: lat_deg = 50.1, lon_deg = -3.2, "
            "height_m = 160.0. Correct the config, or add a dated change if it moved.",
            "put it at noon.<",
        ),
        ("kept: station.a.lat_deg was 1.0 and is 2.0. With that, the refit lacks b.", "the refit lacks b."),
    ],
)
def test_stored_reasons_lose_their_keys_on_the_page_but_not_in_the_table(tmp_path, stored, shown):
    write_index(tmp_path, {date(2023, 1, 1): stored})
    for name in ("index.html", "2023.html"):
        page = (tmp_path / name).read_text()
        assert shown in page and not KEY.search(page.partition("<body>")[2].partition("<script>")[0])
    assert stored in (tmp_path / "catalog.csv").read_text()
