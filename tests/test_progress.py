"""What a long call says while it works."""

import io
import re
import sys
import threading
import time

import jax
import pytest

import jaxcop as jc
from jaxcop._resampling.progress import progress_bar
from jaxcop._runtime import activity
from jaxcop._runtime.programs import side_by_side
from tests.support import table


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Notebook(io.StringIO):
    __module__ = "ipykernel.iostream"


@pytest.fixture
def said(monkeypatch):
    """What a call writes to a stream of some kind, if even a short one counts as long."""

    def run(kind, call, patience=0.0):
        monkeypatch.setattr(activity, "_PATIENCE", patience)
        with monkeypatch.context() as patch:
            patch.setattr(sys, "stderr", stream := kind())
            call()
        return stream.getvalue()

    monkeypatch.delenv("JAXCOP_PROGRESS", raising=False)
    monkeypatch.setattr(activity, "_REFRESH", 0.005)
    monkeypatch.setattr(activity, "_advised", threading.Event())
    return run


def bootstrap(**options):
    new = time.time()  # so that this compiles
    return jc.bootstrap(0, lambda x: new * x.sum(), table(20), n_resamples=8, **options)


@pytest.mark.parametrize("kind", [Terminal, Notebook])
def test_a_long_call_says_what_it_compiles_and_advises_once(said, kind):
    text = said(kind, lambda: [bootstrap(), bootstrap()])
    assert re.search(r"bootstrap, \d+ s: compiling the replicates", text)
    assert text.count("enable_cache") == text.count("\n") == 1
    assert text.endswith(" \r")  # the line is wiped


def test_work_in_other_threads_shows_on_the_same_line(said):
    def work(item):
        with activity.compiling(item):
            time.sleep(0.2)

    @activity.watched("compare")
    def compare():
        with progress_bar(False, 9, "family") as report:
            report(2)
            list(side_by_side(work, ["a fit"]))

    assert "s: family 3 of 9, compiling a fit" in said(Terminal, compare)


def test_there_is_silence_in_a_pipe_in_a_short_call_and_on_request(said, monkeypatch):
    assert not said(io.StringIO, bootstrap)
    assert not said(Terminal, bootstrap, patience=1000)
    assert not said(Terminal, lambda: bootstrap(progress=False))
    assert not said(
        Terminal, lambda: jax.eval_shape(activity.watched("f")(lambda: time.sleep(0.1)))
    )
    monkeypatch.setenv("JAXCOP_PROGRESS", "0")
    assert not said(Terminal, bootstrap)


def test_an_error_wipes_the_line_and_ends_its_thread(said):
    def fail():
        with pytest.raises(KeyboardInterrupt), activity.watched("f"):
            time.sleep(0.1)
            raise KeyboardInterrupt

    before = threading.active_count()
    assert said(Terminal, fail).endswith(" \r")
    assert threading.active_count() <= before
