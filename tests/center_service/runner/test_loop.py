"""When the loop builds what. The clock is set by hand, the products are toys, and jobs end when a test says."""

from concurrent.futures import Future
from dataclasses import dataclass
from functools import cached_property

import pytest

from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.correlation.results import MinuteResult
from geotdoa.center_service.network.targets import Target
from geotdoa.center_service.products.product import Job, Product
from geotdoa.center_service.runner.loop import Loop
from geotdoa.center_service.runner.pool import Outcome, Room, outcome_of
from geotdoa.center_service.store.records import CaptureRecord, Key
from geotdoa.center_service.store.writer import Store
from geotdoa.common.times import Label
from support.center import START
from support.loop import ThisProcess, settle

A, B, C = "a", "b", "c"


@dataclass(frozen=True)
class Text:
    text: str


class Fit(Product):
    """A copy of each file in `source/<target>/`, made by a job. Parts that begin with "old" can wait."""

    name, needs_java = "fit", True

    @classmethod
    def parts(cls, world, target):
        return sorted(path.name for path in (world.config.data_dir / "source" / target).glob("*"))

    @cached_property
    def inputs(self):
        return Text((self.world.config.data_dir / "source" / self.target / self.part).read_text())

    def lacks(self):
        return "" if self.inputs.text else "it is empty"

    def is_settling(self):
        return self.inputs.text.endswith("...")

    def is_urgent(self, built):
        return not self.part.startswith("old")

    def build(self):
        return Job(dict, ({self.folder / f"{self.part}.fit": self.inputs.text.encode()},), None)


class Page(Product):
    """All fits in one file."""

    name, is_shared = "page", True

    @cached_property
    def inputs(self):
        return Text(" ".join(path.read_text() for path in sorted(self.folder.glob("*/*.fit"))))

    def build(self):
        return {self.folder / "page": self.inputs.text.encode()}


class Center(ThisProcess):
    def __init__(self, config, store):
        self.config, self.store, self.now_s, self.jobs = config, store, START.time_s, {}
        self.restart()

    def restart(self, **options):
        self.jobs.clear()
        self.loop = Loop(self.config, self.store, self, kinds=(Fit, Page), clock=lambda: self.now_s, **options)

    def start(self, job, needs_java=False):
        if needs_java:
            (path,) = job.arguments[0]
            name = f"{path.parent.name}/{path.stem}"
        else:
            name = f"{job.arguments[0].target}@{job.arguments[0].minute}"
        self.jobs[name] = job, (future := Future())
        return future

    def supply(self, **texts_by_target):
        for target, texts in texts_by_target.items():
            (folder := self.config.data_dir / "source" / target).mkdir(parents=True, exist_ok=True)
            for part, text in texts.items():
                (folder / part).write_text(text)

    def after(self, seconds=0.0):
        """The jobs that are under way after so long."""
        self.now_s += seconds
        settle(self.loop)
        return list(self.jobs)

    def end(self, outcome=None, name=None):
        job, future = self.jobs.pop(name or next(iter(self.jobs)))
        future.set_result(outcome or outcome_of(job))
        return self.after()

    def drain(self, seconds=0.0):
        """The jobs in the order in which they begin."""
        order, running = [], self.after(seconds)
        while running:
            order.append(running[0])
            running = self.end()
        return order

    @property
    def page(self):
        return (self.config.catalog_dir / "page").read_text()


@pytest.fixture
def center(tmp_path):
    config = CenterConfig(data_dir=tmp_path, target=dict.fromkeys([A, B, C], Target(13.0)))
    with Store(config.data_dir) as store:
        yield Center(config, store)


def test_what_is_built_is_not_built_again_after_a_restart(center):
    center.supply(a={"1": "one", "2": "two"})
    assert not center.loop.is_idle()
    assert center.drain() == ["a/1", "a/2"] and center.page == "one two" and center.loop.is_idle()
    center.restart()
    assert center.drain() == [] and center.drain(3600) == []


def test_a_job_that_a_stop_cuts_short_is_done_by_the_next_loop(center):
    center.supply(a={"1": "one"})
    assert center.after() == ["a/1"] and not center.loop.is_idle()
    center.restart()
    assert center.drain() == ["a/1"]


def test_inputs_that_change_during_a_job_have_it_done_again(center):
    center.supply(a={"1": "one"})
    center.after()
    center.supply(a={"1": "uno"})
    assert center.drain() == ["a/1", "a/1"] and center.page == "uno"


@pytest.mark.parametrize("harm", ["delete", "edit", "damage the record"])
def test_the_sweep_finds_one_lost_part_and_with_it_all_the_others(center, harm):
    center.supply(a={str(n): "x" for n in range(10, 40)})
    center.drain()
    for path in (center.config.catalog_dir / A).glob(".*" if "record" in harm else "*.fit"):
        path.unlink() if harm == "delete" else path.write_text("[")
    assert center.drain(1) == []
    assert center.drain(5) == [f"a/{n}" for n in range(10, 40)] and center.page == " ".join("x" * 30)


def test_a_long_history_waits_for_all_that_is_urgent(center):
    center.supply(a={"old1": "x", "old2": "x", "today": "x"}, b={"today": "x"})
    assert center.drain() == ["a/today", "b/today", "a/old1", "a/old2"]


def test_a_job_that_hangs_holds_up_other_targets_for_a_minute_and_its_own_for_good(center):
    center.supply(a={"1": "x", "2": "x"}, b={"1": "x"}, c={"1": "x"})
    assert center.after() == center.after(59) == ["a/1"]
    assert center.after(2) == ["a/1", "b/1"]
    assert center.end(name="b/1") == ["a/1", "c/1"]
    assert center.end(name="c/1") == center.after(1e4) == ["a/1"]


def test_a_retry_of_a_crashed_job_holds_up_nobody(center):
    center.supply(a={"1": "x"})
    center.after()
    center.end(Outcome("crash", "it died"))
    center.supply(b={"1": "x"})
    assert center.after(61) == ["a/1", "b/1"]


@pytest.mark.parametrize(("failure", "retries"), [("timeout", [0, 1, 0, 1]), ("refused", [0, 0, 0, 0])])
def test_a_failed_job_is_tried_ever_less_often_and_at_once_with_new_inputs(center, failure, retries):
    center.supply(a={"1": "x"})
    center.after()
    center.end(outcome := Outcome(failure, "out of luck"))
    for seconds, expected in zip((59, 2, 239, 2), retries, strict=True):
        assert len(center.after(seconds)) == expected
        if expected:
            center.end(outcome)
    assert center.loop.is_idle() and center.store.attempt(Key("fit", A, "1"))[:2] == outcome
    center.restart()
    assert center.after() == ["a/1"] and center.end(outcome) == []
    center.supply(a={"1": "y"})
    assert center.drain(5) == ["a/1"] and center.store.attempt(Key("fit", A, "1")) is None


def test_a_retry_does_not_wait_for_a_clock_that_has_stepped_back(center):
    center.supply(a={"1": "x"})
    center.after()
    center.end(Outcome("crash", "it died"))
    assert center.after(-3600) == ["a/1"]


def test_what_a_product_lacks_is_noted_until_it_is_built_or_gone(center):
    center.supply(a={"1": "", "2": ""})
    assert center.drain() == [] and center.loop.is_idle()
    assert center.store.attempt(Key("fit", A, "1"))[:2] == ("lacking", "it is empty")
    center.supply(a={"1": "x"})
    (center.config.data_dir / "source" / A / "2").unlink()
    assert center.drain(5) + center.drain(5) + center.drain(5) == ["a/1"]
    assert [center.store.attempt(Key("fit", A, part)) for part in "12"] == [None, None]


def test_inputs_that_never_settle_are_waited_for_only_so_long(center):
    center.supply(a={"1": "more..."})
    assert center.after() == center.after(Fit.patience_s - 10) == [] and not center.loop.is_idle()
    assert center.drain(11) == ["a/1"]


def test_a_folder_that_cannot_be_written_holds_up_nothing_else(center, caplog):
    center.supply(a={"1": "a"}, b={"1": "b"})
    center.config.catalog_dir.mkdir()
    (center.config.catalog_dir / A).write_text("in the way")
    assert (
        center.drain() == ["a/1", "b/1"]
        and center.page == "b"
        and list(center.loop.errors) == [("fit", A, "1")]
    )
    assert center.drain(10) == [] and caplog.text.count("cannot be brought up to date") == 1
    (center.config.catalog_dir / A).unlink()
    assert center.drain(60) == ["a/1"] and center.page == "a b" and not center.loop.errors


def test_a_batch_waits_for_nothing_and_builds_each_kind_once_after_the_one_before(center):
    center.supply(a={"old": "more...", "today": "x"}, b={"1": "x"})
    center.room = Room(light=1, java=2)
    center.restart(batch_targets=[A, B])
    assert center.after() == ["b/1", "a/old"] and center.end() == ["a/old"] and center.end() == ["a/today"]
    assert not (center.config.catalog_dir / "page").exists()
    assert center.end() == [] and center.page == "more... x x"


@pytest.mark.parametrize(("took_s", "expected"), [(1, "babab"), (60, "baabb")])
def test_a_backlog_of_minutes_takes_turns_with_the_others_and_a_slow_one_goes_last(center, took_s, expected):
    for target, minute in [(A, 1), (A, 2), (B, 10), (B, 11), (B, 12)]:
        center.store.add_capture(CaptureRecord("kharkiv", Label(minute, 0), target, 1, b""), None)
        center.store.queue_minute(target, minute, 0, 0)
    order, running = "", center.after()
    while running:
        order += running[0][0]
        center.now_s += took_s * (order[-1] == B)
        running = center.end(Outcome(None, MinuteResult(int(running[0][2:]), (), ())))
    assert order == expected
