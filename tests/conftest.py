import gc
import os

import jax
import pytest
from hypothesis import settings
from jax.experimental.compilation_cache import compilation_cache

from jaxcop._runtime import compat

if not hasattr(jax, "enable_x64"):  # the tests use the newest names
    from jax._src.monitoring import _unregister_event_duration_listener_by_callback as unregister

    jax.enable_x64 = compat.enable_x64
    jax.monitoring.unregister_event_duration_listener = unregister

# Nearly all of the suite's time is compilation. XLA's older code generator, which this
# release still has, takes a third off it.
if jax.__version__.startswith("0.10."):
    os.environ.setdefault("XLA_FLAGS", "--xla_cpu_use_fusion_emitters=false")

gc.set_threshold(100_000)  # tracing makes many objects, and little garbage
jax.config.update("jax_numpy_dtype_promotion", "strict")
settings.register_profile("quick", max_examples=15, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture(autouse=True, scope="session")
def _shared_code(tmp_path_factory):
    """What one file or worker has compiled, the others of this run take from disk."""
    own = tmp_path_factory.getbasetemp()
    run = own.parent if "PYTEST_XDIST_WORKER" in os.environ else own
    folder = jax.config.jax_compilation_cache_dir or str(run / "compiled")
    compilation_cache.reset_cache()
    jax.config.update("jax_compilation_cache_dir", folder)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)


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
