import gc
import os
import re

import jax
import pytest
from hypothesis import settings

# Nearly all of the suite's time is compilation. XLA's older code generator, which this
# release still has, takes a third off it.
if jax.__version__.startswith("0.10."):
    os.environ.setdefault("XLA_FLAGS", "--xla_cpu_use_fusion_emitters=false")

gc.set_threshold(100_000)  # tracing makes many objects, and little garbage
jax.config.update("jax_numpy_dtype_promotion", "strict")
settings.register_profile("quick", max_examples=15, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")

# The slowest further cases of checks that also have a quicker one. CI has no time for them.
EXHAUSTIVE = [
    r"finite_at_the_extremes\[(64|32-(Clayton|Frank|Joe|AMH) 3)",
    r"to_second_order\[(Clayton|Frank|Joe|AMH) 3",
    r"fits_recover_the_parameters\[((Clayton|Frank|Joe|AMH) 50|khoudraji|HuslerReiss)",
    r"fits_and_tests_match_r\[(gumbel2-(Joe|Frank)|clayton3-Gumbel|student3-Gaussian)",
    r"t_copula_in_twenty_dimensions|tau_inversion_of_t|df_is_estimated_in_a_test",
    r"a_million_rows",
    r"spread_over_samples\[(sigma|delta)-False",
    r"independence_matches_the_closed_form\[[456]",
    r"goodness_of_fit_statistics\[False|ten_independence_statistics\[3-True",
    r"jit_and_vmap_agree_for_any_batch\[parametric",
]


def pytest_addoption(parser):
    parser.addoption("--exhaustive", action="store_true", help="also run the slowest cases")


def pytest_collection_modifyitems(config, items):
    for item in items:
        if re.search("|".join(EXHAUSTIVE), item.name) and not config.getoption("exhaustive"):
            item.add_marker(pytest.mark.skip(reason="needs --exhaustive"))


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture(params=[32, 64])
def bits(request):
    with jax.enable_x64(request.param == 64):
        yield request.param


@pytest.fixture(autouse=True)
def _optimisation(request, monkeypatch):
    """Most tests compile much and compute little, so they skip LLVM's optimisation."""
    marked = request.node.get_closest_marker("optimised") is not None
    jax.config.update("jax_disable_most_optimizations", not marked)
    monkeypatch.setenv("JAX_DISABLE_MOST_OPTIMIZATIONS", str(not marked))  # for child processes


@pytest.fixture(autouse=True, scope="module")
def _executables():
    """Free each file's executables, since thousands would exhaust the process's memory maps."""
    yield
    jax.clear_caches()
