"""The manual and the help texts, held against the code."""

import importlib
import re
import shlex
from pathlib import Path

import pytest

from geotdoa import __version__, api
from geotdoa.center_service import cli as center
from geotdoa.center_service.config import CenterConfig
from geotdoa.common.config import load_config
from geotdoa.simulator import cli as simulator
from geotdoa.station_daemon import cli as station
from tests import config_page

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
PROGRAMS = {"geotdoa-center": center, "geotdoa-station": station, "geotdoa-sim": simulator}
COMMANDS = [(name, *words) for name, cli in PROGRAMS.items() for words in [(), *zip(cli.COMMANDS)]]


def output_of(capsys, program, *words):
    with pytest.raises(SystemExit) as stop:
        PROGRAMS[program].main(words)
    assert stop.value.code == 0
    return capsys.readouterr().out


def examples(text):
    """The command lines in a text that start with one of our programs."""
    lines = re.findall(
        r"^ *(?:sudo (?:-u \S+ )?)?(geotdoa-(?:center|station|sim) .*)", text.replace("\\\n", " "), re.M
    )
    return [shlex.split(re.split(r" [|>&]", line)[0], comments=True) for line in lines]


def assert_accepted(monkeypatch, words):
    """The program's own parser takes the words. The command itself is not run."""
    cli = PROGRAMS[words[0]]
    module = f"{cli.__package__}.commands.{words[1]}" + "_" * (words[1] == "import")
    monkeypatch.setattr(importlib.import_module(module), "run", lambda args: 42)
    assert cli.main(words[1:]) == 42


@pytest.mark.parametrize("command", COMMANDS, ids=" ".join)
def test_every_command_has_a_version_and_a_sound_example(capsys, monkeypatch, command):
    assert output_of(capsys, *command, "--version") == f"{command[0]} {__version__}\n"
    shown = examples(re.split(r"examples?:", output_of(capsys, *command, "--help"))[1])
    assert any(tuple(words[: len(command)]) == command for words in shown)
    for words in shown:
        assert_accepted(monkeypatch, words)


def test_the_commands_in_the_manual_exist_with_their_options(monkeypatch):
    shown = [words for page in PAGES for words in examples(page.read_text())]
    assert len(shown) > 20
    for words in shown:
        assert_accepted(monkeypatch, words)


def test_the_configuration_page_is_current():
    assert config_page.PAGE.read_text() == config_page.page(), "run `make docs`"


def test_the_configuration_pages_example_loads(tmp_path):
    (tmp_path / "center.toml").write_text(config_page.INTRO.split("```toml")[1].split("```")[0])
    assert (
        load_config(tmp_path / "center.toml", CenterConfig).station["kharkiv"].at(2e9).hardware_delay_m == 15.2
    )


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_manual_stays_short():
    """Counted as by `wc -w README.md docs/*.md`."""
    words = sum(len(page.read_text().split()) for page in PAGES)
    assert words <= 25_000, "say each thing once, and cut as you add"


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in PAGES[0].read_text()] == []


def test_the_python_api_is_documented_and_its_example_runs(tmp_path, monkeypatch):
    text = (ROOT / "docs" / "architecture.md").read_text()
    assert [name for name in api.__all__ if not re.search(rf"`{name}[`(]", text)] == []
    monkeypatch.chdir(tmp_path)
    exec(text.split("```python")[1].split("```")[0], {})
    assert [path.name for path in tmp_path.iterdir()] == ["kharkiv_20260611T000000Z.zip"]
