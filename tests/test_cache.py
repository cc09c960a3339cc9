"""The persistent cache. It changes a whole process, so each use has one of its own."""

import os
import shutil
import types
from pathlib import Path

import pytest

import jaxcop as jc
from jaxcop import _cache
from jaxcop._runtime import traces
from tests.support import ROOT, output, python

SCRIPT = """
import sys, warnings, jax, numpy as np, jaxcop as jc
warnings.simplefilter("error")
events = []
jax.monitoring.register_event_listener(lambda event, **_: events.append(event.split("/")[-1]))
jc.enable_cache(sys.argv[1])
density, traced = jc.Plackett._logpdf, []
jc.Plackett._logpdf = lambda *arguments: traced.append(1) or density(*arguments)
x = np.random.default_rng(0).normal(size=(int(sys.argv[2]), 2)).cumsum(1)
result = jc.gof_test(0, jc.Plackett, x, method="multiplier")
assert not result.pvalue.committed
hits, misses = map(events.count, ("cache_hits", "cache_misses"))
print(hits, misses, bool(traced), result.pvalue, result.statistic)
"""


def test_a_later_process_traces_and_compiles_nothing_and_survives_damage(tmp_path):
    hits, _, *answer = output(python(SCRIPT, tmp_path, 300)).split()
    assert (hits, answer[0]) == ("0", "True")
    hits, misses, traced, *_ = output(python(SCRIPT, tmp_path, 290)).split()
    assert int(hits) > 0
    assert (misses, traced) == ("0", "False")
    for number, entry in enumerate(sorted(filter(Path.is_file, tmp_path.rglob("*")))):
        entry.write_bytes(entry.read_bytes()[: 100 * (number % 3)])
    hits, _, *again = output(python(SCRIPT, tmp_path, 300)).split()
    assert (hits, again) == ("0", answer)


EDITED = """
import sys, jaxcop as jc
jc.enable_cache(sys.argv[1])
class Mine(jc.Plackett):
    def _logpdf(self, u):
        return float(sys.argv[2]) * u[0]
print(Mine(2.0).logpdf([0.5, 0.5]))
"""


def test_a_users_code_is_traced_anew_since_it_may_have_changed(tmp_path):
    assert [float(output(python(EDITED, tmp_path, slope))) for slope in (1, 2)] == [0.5, 1]


EXAMPLE = """
import doctest, os, jaxcop as jc
assert not os.listdir(os.environ["XDG_CACHE_HOME"])
doctest.run_docstring_examples(jc.enable_cache, {"jc": jc})
"""


def test_importing_writes_nothing_and_the_example_makes_the_default_folder(tmp_path):
    environment = {k: v for k, v in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}
    assert not output(python(EXAMPLE, env=environment | {"XDG_CACHE_HOME": str(tmp_path)}))
    assert [folder.name for folder in tmp_path.iterdir()] == ["jaxcop"]


def test_a_folder_that_cannot_be_made_costs_a_warning(tmp_path):
    (tmp_path / "file").touch()
    with pytest.warns(Warning, match="another path"):
        assert _cache.enable_cache(tmp_path / "file" / "folder") is None


READ_ONLY = """
import pathlib, sys, tempfile, warnings, jaxcop as jc
def refuse(*arguments, **named):  # permissions would not bind a test that runs as root
    raise PermissionError("read-only")
pathlib.Path.write_bytes = tempfile.TemporaryFile = refuse
with warnings.catch_warnings(record=True) as said:
    jc.enable_cache(sys.argv[1])
    print(jc.spearman_rho([1, 2, 3, 5, 4], [1, 2, 3, 4, 5]).value, *(w.message for w in said))
"""


def test_a_read_only_folder_costs_one_warning(tmp_path):
    value, words = output(python(READ_ONLY, tmp_path)).split(maxsplit=1)
    assert float(value) == pytest.approx(jc.spearman_rho([1, 2, 3, 5, 4], [1, 2, 3, 4, 5]).value)
    assert words == f"{tmp_path} is read-only, so newly compiled code will not be kept."
    assert not any(map(Path.is_file, tmp_path.rglob("*")))


UPGRADED = """
import pathlib, sys
sys.path.insert(0, sys.argv[1])
import jaxcop as jc
source = pathlib.Path(jc.__file__).parent / "_runtime" / "probe.py"
from jaxcop._runtime.probe import probe
source.write_text(source.read_text().replace("x + 1", "x + 100"))
jc.enable_cache(pathlib.Path(sys.argv[1]) / "cache")
print(probe(0))
"""


def test_a_trace_is_filed_under_the_code_that_ran_even_if_the_files_have_changed(tmp_path):
    shutil.copytree(ROOT / "jaxcop", tmp_path / "jaxcop")
    probe = "from .programs import program\nprobe = program(lambda x: x + 1)\n"
    (tmp_path / "jaxcop/_runtime/probe.py").write_text(probe)
    assert [output(python(UPGRADED, tmp_path)) for _ in range(2)] == ["1", "100"]
    assert len(list((tmp_path / "cache/traces").iterdir())) == 2


@pytest.fixture
def settings(monkeypatch):
    """What `enable_cache` asks of JAX, which is not passed on."""
    asked = {}
    config = types.SimpleNamespace(update=asked.__setitem__, jax_compilation_cache_dir=None)
    monkeypatch.setattr(_cache, "jax", types.SimpleNamespace(config=config))
    monkeypatch.setattr(traces, "folder", None)
    return asked


@pytest.mark.filterwarnings("ignore:JAX needs etils")
def test_a_url_that_jax_was_given_is_kept(settings, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    url = _cache.jax.config.jax_compilation_cache_dir = (tmp_path / "cache").as_uri()
    assert jc.enable_cache() == settings["jax_compilation_cache_dir"] == url
    assert traces.folder is None
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("shared", [".", "traces"])
def test_a_folder_that_others_can_write_to_is_refused(settings, tmp_path, shared):
    (tmp_path / "traces").mkdir(0o700)
    (tmp_path / shared).chmod(0o777)
    with pytest.warns(UserWarning, match="Other users can write"):
        assert jc.enable_cache(tmp_path) is None
    assert (settings, traces.folder) == ({}, None)
    (tmp_path / shared).chmod(0o755)
    assert jc.enable_cache(tmp_path) == traces.folder.parent == tmp_path
