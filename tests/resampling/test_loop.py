import os
import socket

import jax
import jax.numpy as jnp
import pytest

import jaxcop as jc
from jaxcop._resampling import loop
from tests.support import close, compilations, output, python, table

U = [[0.3, 0.6], [0.5, 0.5]]


def test_replicate_b_depends_on_the_key_and_b_alone():
    x = table(50)
    whole = jc.bootstrap_process(3, x, U, n_resamples=50)
    for n_resamples, batch in ((50, 1), (23, 7), (5, 100)):
        part = jc.bootstrap_process(jax.random.key(3), x, U, n_resamples=n_resamples, batch=batch)
        close(part, whole[:n_resamples], atol=1e-6)
    assert abs(whole - jc.bootstrap_process(4, x, U, n_resamples=50)).min() > 0


@pytest.fixture
def lanes(monkeypatch):
    """Three cores and batches of 16. The list gets the number of threads in each call."""
    seen = []

    class Pool(loop.ThreadPoolExecutor):
        def __enter__(self):
            seen.append(1)
            return self

        def map(self, run, lanes):
            seen[-1] += len(lanes)
            return super().map(run, lanes)

    monkeypatch.setattr(loop, "threads", lambda: 3)
    monkeypatch.setattr(loop, "_batch_size", lambda scheme, plan: 16)
    monkeypatch.setattr(loop, "ThreadPoolExecutor", Pool)
    return seen


@pytest.mark.parametrize("n_resamples", [97, 120])
def test_threads_share_the_replicates_and_change_none(bits, lanes, n_resamples):
    x = table(50)
    alone, shared = (
        jc.bootstrap_process(0, x, U, n_resamples=n_resamples, batch=batch) for batch in (16, None)
    )
    assert (lanes, shared.dtype) == ([1, 3], alone.dtype)
    close(shared, alone, atol=1e-6)
    with compilations() as compiled:
        jc.bootstrap_process(1, x, U, n_resamples=n_resamples)
    assert not compiled


def test_library_calls_that_could_deadlock_stay_in_one_thread(lanes):
    jc.bootstrap_process(0, table(50), U, reduce=lambda g: jnp.linalg.eigvalsh(jnp.outer(g, g)))
    jc.bootstrap_process(0, table(50), U, block_length=4)
    assert lanes == [1, 1]


@pytest.mark.parametrize("wrap", [lambda f: f, jax.jit])
def test_progress_shows_a_bar_and_changes_nothing(capsys, wrap):
    x = table(50)
    found = wrap(lambda x: jc.bootstrap_process(0, x, U, n_resamples=50, batch=10, progress=True))(
        x
    )
    jax.effects_barrier()
    assert "/50" in capsys.readouterr().err
    close(found, jc.bootstrap_process(0, x, U, n_resamples=50), atol=1e-6)


INTERRUPTED = """
import os, signal, threading, jaxcop as jc, numpy as np
signal.signal(signal.SIGINT, signal.default_int_handler)
x, u = np.random.default_rng(0).normal(size=(2000, 2)), [[0.5, 0.5]]
def run(n_resamples):
    return jc.bootstrap_process(0, x, u, n_resamples=n_resamples)
before = run(200)
threading.Timer(4, os.kill, (os.getpid(), signal.SIGINT)).start()
try:
    run(10**8)  # many minutes of work
except KeyboardInterrupt:
    stopped = not any("Pool" in thread.name for thread in threading.enumerate())
    print("interrupted", (run(200) == before).all(), stopped)
"""


def test_ctrl_c_stops_a_long_call_and_leaves_jax_usable():
    assert output(python(INTERRUPTED)) == "interrupted True True"


REFITTED = """
import jaxcop as jc, numpy as np
x = np.random.default_rng(0).normal(size=(40, 7)) @ np.r_[np.eye(6), np.ones((1, 6))]
print(jc.gof_test(0, jc.Gaussian, x, statistic="rosenblatt", n_resamples=160).status)
"""


def test_batched_refits_of_a_correlation_matrix_neither_deadlock_nor_fail():
    assert output(python(REFITTED)) == "ok"


SHARDED = """
import sys, jax
if sys.argv[1:]:
    jax.distributed.initialize(
        sys.argv[1], num_processes=2, process_id=int(sys.argv[2]), local_device_ids=[0],
        cluster_detection_method="deactivate", coordinator_bind_address=sys.argv[1],
    )
else:
    jax.config.update("jax_num_cpu_devices", 4)
import numpy as np, jaxcop as jc
x = np.random.default_rng(0).normal(size=(60, 2)).cumsum(1)
mesh = jax.make_mesh((2, jax.device_count() // 2), ("a", "b"))
def run(method, n_resamples, mesh, x=x):
    return jc.gof_test(0, jc.Gumbel, x, method=method, n_resamples=n_resamples, batch=8, mesh=mesh)
for method in ("multiplier", "parametric"):
    alone, shared = run(method, 101, None), run(method, 101, mesh)
    np.testing.assert_allclose(shared.null_distribution, alone.null_distribution, rtol=1e-4)
    assert float(shared.pvalue) == float(alone.pvalue)
    assert "p-value" in repr(shared)
if not sys.argv[1:]:
    few, many = run("multiplier", 3, mesh), run("multiplier", 101, None)
    np.testing.assert_allclose(few.null_distribution, many.null_distribution[:3], rtol=1e-4)
    def process(x, mesh=None):
        return jc.bootstrap_process(0, x, x[:2] % 1, n_resamples=9, mesh=mesh, progress=True)
    np.testing.assert_allclose(jax.jit(lambda x: process(x, mesh))(x), process(x), atol=1e-5)
print("devices", len(shared.null_distribution.sharding.device_set))
"""


def test_four_devices_agree_with_one():
    assert output(python(SHARDED)).endswith("devices 4")


def test_two_processes_agree_with_one():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    direct = {
        name: value for name, value in os.environ.items() if not name.lower().endswith("_proxy")
    }
    workers = [python(SHARDED, address, rank, env=direct) for rank in range(2)]
    try:
        assert all("devices 2" in output(worker) for worker in workers)
    finally:
        for worker in workers:
            worker.kill()
